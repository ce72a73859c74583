"""The bound without a tree, for any cut and for any surface that is made of unitary blocks."""
