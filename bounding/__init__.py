"""One node's work: safe lower bounds, local solves and bound tightening."""
