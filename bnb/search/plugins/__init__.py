"""What the search needs for a user's plug-ins: the protocol of a move, and how a run survives their faults."""
