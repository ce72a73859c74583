"""What tunes the bound on a box of beams. No bound's validity depends on it."""

WIDEST_SINE = 0.8  # a wider cap proves nothing useful
# How much of a centre's distance from the target goes to the rim.
RIM_SHARE = 0.4
RIM_SLOPE = 2.0
# Past both, a kernel does not try the quadratic.
HOPELESS_RADIUS = 0.12
HOPELESS_CUBE = 0.15
TILE = 208  # rows that a kernel works on at a time
NARROWEST_BOX = 1e-6  # far below what the table of discs resolves, so that no split can lower its bound
