"""Heuristics for the sum rate and for the least power. They work in the phases, in double precision."""
