"""Print the lowest version that pyproject.toml allows of each library, as constraints for pip.

PyTorch keeps the version in constraints.txt, since every other build of it is a download of gigabytes.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest_versions() -> dict[str, str]:
    """By library, for the package and for all its extras."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    limits = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line) for group in groups for line in group)
    return {limit[1]: limit[2] for limit in limits if limit}


if __name__ == "__main__":
    pinned = dict(re.findall(r"(?m)^(torch)==(.+)$", (ROOT / "constraints.txt").read_text("utf-8")))
    for name, version in (lowest_versions() | pinned).items():
        print(f"{name}=={version}")
