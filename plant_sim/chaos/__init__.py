"""Uncertain quantities, their orthogonal polynomials, and the Galerkin projection."""
