"""Recording a search, and writing its proof."""
