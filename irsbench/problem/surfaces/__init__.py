"""What an element of the surface can do."""
