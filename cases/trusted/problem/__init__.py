"""The problem: its tables, their conversion to per unit, the ranges that they imply, and the changed problems."""
