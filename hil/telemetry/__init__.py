"""What a flight's messages add up to, whether they come live or from a record."""
