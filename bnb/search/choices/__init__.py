"""What the search does about discrete controls: which one to split or probe, and which selection to try next."""
