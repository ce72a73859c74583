"""How H follows from a setting of the surface: a file for each model."""
