"""Users' files and ours: text, schemas, units, and the private cache."""
