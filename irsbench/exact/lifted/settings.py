"""What tunes the `lifted` engine. No bound's validity depends on it."""

DEPTH = 24  # the most conditions of a cell, and so the depth of the tree
# The rows of L and of each N, over the rank.
CROSSED_ROWS = 2
LOCAL_ROWS = 2
NOISE = 0.05  # in L and N at a cold start

# The scatter of beams that a frame expects, and the units of the contacts with and without a zoom.
SCATTER = 0.8
ZOOMED_UNIT = 0.85
PLAIN_UNIT = 0.3

# For L-BFGS: steps in a block, blocks in a round, and pairs kept.
STEPS = 10
BLOCKS = 6
MEMORY = 10
# Temperatures of the soft maximum.
COLD_START = 3e-3
WARM_START = 1e-3
HEAT = 0.8  # a temperature over the distance to the level, at most
SINGLE_SCALE = 0.05  # above which float32 is enough for the descent

# A cell far above its level is after a narrow interval, and so is patient. A near one is after a proof.
FAR = 2e-3
# The share of the distance that a block must gain.
FAR_STALL = 0.1
NEAR_STALL = 0.25
SMALL_TANGENT = 0.25  # below which a cell grows more patient, since splitting it gains little

ZOOM = 0.7  # a frame's scale over its tangent
PEAK_CAP = 0.5  # a new cap's tangent over its parent's
NARROWEST = 1e-3  # a tangent that is split no further
