"""The proof checker. Of this project it imports only `cases`, so that no fault of the solver can vouch for itself.

Read it in this order: records, ranges, grid, propagation, variables, rows, multipliers, replay.
The upper bound is in slopes, power_flow, definite and enclosure.
docs/proofs.md has the format.
"""
