"""The main job: `irsbench run`, with the same options."""

import sys

from irsbench.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
