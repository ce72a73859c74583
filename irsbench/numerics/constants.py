"""Constants that the PyTorch code and the compiled kernels share."""

EPSILON = 2.0**-52
SLACK = 1e-4  # by which an answer may miss a limit: room for single precision, or a text file of five digits
TINY = 1e-30  # keeps a root or a quotient of scaled rows away from 0
MOMENTUM = 0.75  # of alternating ascent


def sum_rounding(terms: int) -> float:
    """The share of a sum of positive terms that float64 can lose, with a few operations on each term."""
    return (terms + 44) * EPSILON
