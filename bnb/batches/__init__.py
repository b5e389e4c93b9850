"""Many scenarios of one case, each certified on its own."""
