"""Cells that confine each phase to an arc, their bound, and the engines `arc`, `conic` and `paper`."""
