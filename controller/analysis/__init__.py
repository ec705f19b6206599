"""What a law does in closed loop, worked out before any flight."""
