"""What the solver records for a proof."""
