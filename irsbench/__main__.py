"""`python -m irsbench`."""

import sys

from irsbench.cli import program

if __name__ == "__main__":
    sys.exit(program())
