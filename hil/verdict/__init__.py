"""Whether a flight recovered, and why not: one rule for every source and every command."""
