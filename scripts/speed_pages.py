"""The pages of leaderboards/speed. Each answers one question, with a section for each measurement."""

import re
from pathlib import Path

PAGES = {
    "proofs": (
        "How long does a proof take?",
        {
            "exact": "One user",
            "antennas": "Many antennas",
            "discrete": "Discrete phase shifts",
            "surfaces": "Practical surfaces",
            "reach": "The reach over M and Nt",
            "users": "Several users",
            "engines": "Each engine by itself",
            "loose": "Beside the paper's algorithm and SCIP",
            "proofs": "Writing and checking a proof file",
        },
    ),
    "intervals": (
        "How wide are the intervals?",
        {
            "narrowing": "One user with many antennas",
            "grams": "The sum rate and the least power",
            "sight": "With a line of sight",
            "cuts": "The capacity and max-min fairness",
            "connected": "Connected surfaces",
            "star": "STAR surfaces",
            "wideband": "Wideband",
            "coupling": "Mutual coupling",
        },
    ),
    "authors": (
        "Do the baselines match their authors' results?",
        {
            "guo": "The sum rate of Guo et al.",
            "pan": "The sum rate of Pan et al.",
            "zhao": "The capacity of Zhao et al.",
            "fairness": "Max-min fairness with exact relaxations",
            "pilots": "The pilots of Jiang et al.",
            "wang": "The penalty method of Wang et al.",
            "cup": "The Signal Processing Cup",
        },
    ),
    "baselines": (
        "How fast are the baselines?",
        {
            "heuristics": "One user beside Pymanopt",
            "beams": "Several users beside Pymanopt",
            "relaxation": "The relaxation beside CVXPY",
            "scaling": "Time and memory against M",
        },
    ),
    "runs": (
        "What does a run cost?",
        {
            "commands": "Whole commands",
            "operations": "What a GPU is asked to do",
        },
    ),
}


def place_of(section: str) -> tuple[str, str]:
    """The name of a section's page, and its heading."""
    return next((page, headings[section]) for page, (_, headings) in PAGES.items() if section in headings)


def link_to(section: str) -> str:
    """Its address within the folder."""
    page, heading = place_of(section)
    return f"{page}.md#" + re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def read_page(path: Path) -> dict[str, str]:
    """The text under each heading of a page; nothing if the page does not exist yet."""
    parts = re.split(r"(?m)^## (.*)\n", path.read_text("utf-8")) if path.exists() else []
    return {heading: text.strip() for heading, text in zip(parts[1::2], parts[2::2], strict=True)}


def read_table(folder: Path, section: str) -> list[dict[str, str]]:
    """The rows of a section's table."""
    page, heading = place_of(section)
    lines = [line for line in read_page(folder / f"{page}.md")[heading].splitlines() if line.startswith("|")]
    columns, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def write_section(folder: Path, section: str, text: str) -> None:
    """Replace one section, and keep the rest of its page."""
    page, heading = place_of(section)
    question, headings = PAGES[page]
    texts = read_page(folder / f"{page}.md") | {heading: text}
    sections = [f"## {heading}\n\n{texts[heading]}" for heading in headings.values() if heading in texts]
    (folder / f"{page}.md").write_text("\n\n".join([f"# {question}", *sections]) + "\n", "utf-8")
