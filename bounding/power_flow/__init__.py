"""Power flows: the state that follows from set-points, in the intact network and after outages."""
