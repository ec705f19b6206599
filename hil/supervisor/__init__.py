"""Outside the loop: starts the nodes, watches them, and sums up the flight."""
