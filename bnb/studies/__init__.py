"""Studies: a grid of runs that compares settings on the same cases."""
