"""Results as people read them: the summary, the tables of a dispatch, and their form in a notebook."""
