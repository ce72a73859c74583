"""Methods for beyond-diagonal surfaces. A diagonal surface has groups of one element."""
