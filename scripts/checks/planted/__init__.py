"""Networks that are built around a feasible point, and every kind of problem on them."""
