"""What the nodes say, and how it travels."""
