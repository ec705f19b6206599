"""The three node processes and what passes between them."""
