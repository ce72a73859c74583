"""Time the engines and the baselines beside their peers. It needs the [peers] extra, and an idle machine.

python scripts/speed.py [SECTION ...] [--out leaderboards/speed]

Each section renews one table on one of the pages, so a run can be done in parts.
"""

import argparse
import inspect
from pathlib import Path

import pandas as pd
import speed_cuts
import speed_methods
import speed_one_user
import speed_several_users
import speed_surfaces
import torch
from reach_map import draw_reach
from speed_pages import write_section
from timing import certify, sample

from irsbench.leaderboard.report.markup import as_markdown
from irsbench.leaderboard.results_folder import machine

SECTIONS = {
    name: function
    for module in (speed_one_user, speed_several_users, speed_cuts, speed_surfaces, speed_methods)
    for name, function in vars(module).items()
    if inspect.isgeneratorfunction(function) and function.__module__ == module.__name__
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--out", type=Path, default=Path("leaderboards/speed"))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    for engine in ("arc", "beam", "conic"):  # compiling is paid once, and is not timed
        certify(sample(8, 3, 1), engine=engine, bits=1, node_limit=2)
    for name in options.sections or SECTIONS:
        table = pd.DataFrame(SECTIONS[name](), dtype=object).fillna("").astype(str)
        if table.empty:
            continue
        threads = "1 thread" if torch.get_num_threads() == 1 else f"{torch.get_num_threads()} threads"
        setting = f"Made by `python scripts/speed.py {name}` on {machine()}, {threads}."
        pictures = draw_reach(table, options.out) if name == "reach" else []
        for vector in options.out.glob("*.pdf"):
            vector.unlink()
        text = "\n\n".join([str(inspect.getdoc(SECTIONS[name])), setting, as_markdown(table), *pictures])
        write_section(options.out, name, text)
        print(text, flush=True)
