"""Bounds for several users: each one turns into a single-user gain, on the same arcs of phases."""
