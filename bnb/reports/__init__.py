"""Pages of HTML that stand alone, with their plots."""
