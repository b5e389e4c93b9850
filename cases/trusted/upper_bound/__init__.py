"""The proof of an upper bound: a small box holds a point that meets every equation and limit exactly."""
