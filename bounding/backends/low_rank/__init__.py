"""The solver of programs with forms, which keeps W as V V* with a few columns."""
