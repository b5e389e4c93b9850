"""Cut families: rows that every AC-feasible point of a box satisfies."""
