"""How the process runs: its imports and streams, tasks in a child process or on Ray, and the signals that stop them."""
