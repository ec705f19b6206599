"""Monte Carlo campaigns of the whole loop."""
