"""A network, a box and cuts in, a `ConicProgram` out. This package builds, and never solves."""
