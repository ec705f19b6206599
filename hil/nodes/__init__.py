"""The three processes of the ring."""
