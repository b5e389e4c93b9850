"""The public functions that name the models, and give one to another program."""
