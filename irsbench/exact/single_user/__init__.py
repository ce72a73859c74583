"""Proving one user's gain: the root, and the choice of an engine for what stays open."""
