"""Channels from ray tracing, with Sionna RT."""
