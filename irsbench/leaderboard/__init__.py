"""Suites and their optima, running methods on them, and the report."""
