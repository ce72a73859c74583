"""Numerical steps that several families of bounds share."""
