"""The look-ahead: a plan over a horizon, which one Gauss-Newton step improves at each tick."""
