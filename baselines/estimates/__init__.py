"""Baselines for imperfect channel knowledge."""
