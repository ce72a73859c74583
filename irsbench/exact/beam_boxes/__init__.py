"""Cells that are boxes of transmit beams, their bound, and the engine `beam`."""
