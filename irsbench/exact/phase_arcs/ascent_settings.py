"""What tunes the ascent of the `arc` engine. No bound's validity depends on it."""

COLUMNS = 4  # the rank of the relaxation
MAX_STEPS = 80
RIM_STEPS = 3  # of Newton's method in the kernel, for a row that presses against its arc
