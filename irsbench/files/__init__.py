"""Reading and writing channels and phases."""
