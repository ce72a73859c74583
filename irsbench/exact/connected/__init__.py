"""Proved bounds for beyond-diagonal surfaces."""
