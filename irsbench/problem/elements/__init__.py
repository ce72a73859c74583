"""What may be set on a surface: a file for each kind of element."""
