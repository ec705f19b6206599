"""A model file, its expressions and its trim."""
