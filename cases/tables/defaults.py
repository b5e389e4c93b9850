"""Defaults of the options that say how to read and check a case. It imports nothing, so `--help` is quick."""

OBJECTIVE = "cost"
# The most by which a feasible point may miss an equation or a limit, in per unit or radians.
TOLERANCE = 1e-6
# A limit binds if the point is this near it, in per unit or radians.
NEAR_LIMIT = 1e-5
# In the place of a table of controls, this asks for those that the case's own file describes.
OF_THE_CASE = "case"
