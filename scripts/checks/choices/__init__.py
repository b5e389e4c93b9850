"""Discrete controls, held against planted points, against enumeration and against other solvers."""
