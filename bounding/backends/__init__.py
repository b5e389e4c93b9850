"""Conic solvers. Nothing that they return is trusted: `bounding.safe` makes a bound from it."""
