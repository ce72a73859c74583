"""Finding the best beams for given effective channels."""
