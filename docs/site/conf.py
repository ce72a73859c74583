"""The site's settings. Its pages are the project's Markdown files, and a reference from the docstrings."""

import shutil
from importlib.metadata import entry_points
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import irsbench

project, release = "irsbench", irsbench.__version__
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/**",
    "leaderboards/**",
    "irsbench/suites/data/city/*",
]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
smartquotes = False
html_theme, html_title = "furo", f"irsbench {release}"
html_math_renderer = "mathml"  # which browsers draw by themselves, with no script to download
html_show_copyright = html_copy_source = False

CONTENTS = {
    "Start": "docs/guide docs/glossary",
    "Reference": "docs/problems docs/surfaces docs/wideband docs/channel-knowledge docs/probes "
    "docs/own-problems docs/methods docs/baselines docs/leaderboard docs/cost "
    "docs/suites docs/tracing docs/files docs/devices docs/upgrading docs/site/reference",
    "Results": "leaderboards/README",
    "Proofs": "docs/certificates docs/bounds docs/proofs docs/paper",
    "Project": "CONTRIBUTING docs/development docs/internals irsbench/suites/data/city/README",
}
MEMBERS = {  # the rest of these classes serves the package itself
    "Certificate": "phases, coefficients, beams, value, lower, upper, certified, nodes, tol, history",
    "Channels": "from_cascaded, G, h_r, h, pilots, patterns, pilot_noise, M, Nt, K, cascaded, learn, "
    "plausible, probe, posed, to",
    "Curve": "amplitude, cover",
    "Leaderboard": "summary, compare, plot, save, load",
    "Objective": "value, constraints, quantities, beam_count, best_beams, cut, settings, quantity, "
    "maximised, rows, several_users, smooth, exact_beams",
    "Surface": "coupled, connected, star, multiport, dipoles, project, effective, shape, cover, label, "
    "with_bits, states",
}


def toctree(entries, *options):
    return "\n".join(["\n\n```{toctree}", ":hidden:", *options, *entries, "```"])


def entry(name):
    if not name[0].isupper():
        return f".. autofunction:: irsbench.{name}"
    return f".. autoclass:: irsbench.{name}" + (f"\n   :members: {MEMBERS[name]}" if name in MEMBERS else "")


def complete(app, page, source):
    """Add the site's navigation, which the Markdown files do not need, and fill in the reference."""
    if page == root_doc:
        source[0] += "".join(
            toctree(pages.split(), f":caption: {title}") for title, pages in CONTENTS.items()
        )
    elif page == "leaderboards/README":
        source[0] += toctree(["*/report", "speed/*"], ":glob:")
    elif page == "docs/site/reference":
        methods = sorted(entry_points(group="irsbench.methods"), key=lambda method: method.name)
        baselines = [
            f"``{method.name}``\n\n.. autofunction:: {method.module}.{method.attr}\n   :no-index:"
            for method in methods
            if method.module.startswith("irsbench_baselines")
        ]
        names = map(entry, irsbench.__all__)
        source[0] = source[0].format(names="\n\n".join(names), baselines="\n\n".join(baselines))


def write_mathml(writer, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    writer.body.append(mathml.replace("<math ", '<math style="padding: 0.4em 0" ', 1))
    raise nodes.SkipNode


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)
