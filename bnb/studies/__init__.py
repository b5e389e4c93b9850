"""Studies: a grid of runs that compares relaxations and cut families."""
