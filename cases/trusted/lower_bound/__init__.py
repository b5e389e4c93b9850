"""The proof of a lower bound: steps that narrow boxes, split them, and bound the cost in each."""
