"""What tunes the relaxation of a cell for several users. No bound's validity depends on it."""

STEPS = 24  # of the ascent in PyTorch
FIRST_STEPS = 150  # of that ascent from no warm start, for a criterion that has no kernel
MIN_STEPS, MAX_STEPS = 8, 80  # in the kernel
CAUTION = 8.0  # how far the residual must be below the distance to the target for the kernel to stop
DAMPING, INERTIA = 0.8, 0.3
SLACK = 0.07  # the share of its distance to the target that a cell's bound may give away
BOX_FIRST = 1.7  # how readily a box is split rather than an arc
WIDTH_BLAME = 0.3  # how much a side's width counts in choosing it
NARROWEST = 1e-9  # a side that is split no further, relative to its end
ENOUGH = 0.02  # the box's share of a gap at which it is left, if no arc can be split
