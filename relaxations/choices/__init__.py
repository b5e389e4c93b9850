"""The rows of discrete controls: the convex hulls of units that may stop, and of branches that may open."""
