"""Inequalities that bound the objectives. They must be right; docs/bounds.md derives them."""
