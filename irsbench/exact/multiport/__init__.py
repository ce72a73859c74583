"""Proved bounds for surfaces with mutual coupling."""
