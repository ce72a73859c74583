"""For each objective with several rows: which cuts bound it, and how to choose among them."""
