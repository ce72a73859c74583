"""Suites of instances, and their stored references."""
