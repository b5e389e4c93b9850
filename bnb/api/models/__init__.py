"""The public functions that give a model to another program."""
