"""What tunes the choice of cuts. No bound's validity depends on it."""

# How the shares of an objective's cuts follow their heights.
SHARE_STEP = 3.0
SHARE_MEMORY = 0.7
POWER_STEP = 0.7
WEAK_SINR = 0.3  # below which a user's price is set by balancing the ends of its side
ROUGH_STEPS = 5  # of Newton's method for the uplink powers, within an ascent
