"""The memory and the cores that this process may use, and what happens when the memory runs out."""
