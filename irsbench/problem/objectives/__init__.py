"""What is wanted of the effective channels: a file for each objective."""
