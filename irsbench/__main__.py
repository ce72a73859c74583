"""`python -m irsbench`."""

import sys

from irsbench.cli import main

if __name__ == "__main__":
    sys.exit(main())
