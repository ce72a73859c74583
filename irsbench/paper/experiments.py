"""The two experiments of Yu, Xu and Schober (2020)."""

from pathlib import Path

import pandas as pd

from irsbench.exact.certify import certify
from irsbench.exact.relaxation.low_rank import relax
from irsbench.files.storage import load_arrays, save_arrays, write_text
from irsbench.leaderboard import results_folder
from irsbench.leaderboard.report.drawing import REFERENCE_LOOKS, figure, line, log_axis
from irsbench.leaderboard.report.markup import as_markdown
from irsbench.leaderboard.results import tabulate, write_csv
from irsbench.paper.verdicts import CLAIMED_ITERATIONS, FIXED, SIZES, TOL, Course, Courses, judge
from irsbench.running.participants import own_participants
from irsbench.running.shards import LoadedMethod, RunOptions, run_methods
from irsbench.scenarios import get_scenario
from irsbench.suites.catalogue import make_suite
from irsbench.suites.references import find_references
from irsbench.support.errors import positive_number
from irsbench.support.workers import Workers

ENGINES = {"paper": ("paper", "C3"), "conic": ("anchored", "C0")}  # names and colours in the figures
DRAWS = 1000
LOOSE = 1e-3
FIGURES = ("convergence-M8", "convergence-M10", "rates")


def repeat_paper(out: Path, count: int, time_limit: float) -> str:
    """Write the figures, their data and a report to `out`; return the table of claims."""
    positive_number("time_limit", time_limit)
    sweeps = [{"M": SIZES, "Nt": FIXED}, {"M": FIXED, "Nt": SIZES}]
    suite = make_suite({"name": "paper", "count": count, "tol": TOL, "points": sweeps})
    workers = Workers(progress=True)
    record = results_folder.describe(suite, "cpu", workers)
    with results_folder.reserve(out, record):
        scores = run_methods(
            [LoadedMethod(own_participants("manifold-cg")[0], RunOptions(workers))], suite, out
        )
        results = tabulate(suite, find_references(suite, "cpu", workers), scores)
        rates = results.groupby(["M", "Nt"])[["rate_optimum", "rate", "rate_no_irs", "gap"]].mean()
        write_csv(rates.reset_index(), out / "rates.csv")
        _draw_rates(out, rates)
        courses = {
            (M, engine): _course(out, M, engine, time_limit) for M in CLAIMED_ITERATIONS for engine in ENGINES
        }
        for M in CLAIMED_ITERATIONS:
            _draw_convergence(out, M, courses)
        claims = judge(courses, rates)
        table = as_markdown(claims).replace("--:", ":--")
        pictures = "\n\n".join(f"![{name}](figures/{name}.png)" for name in FIGURES)
        method = (
            f"Rates are means over {count} realisations of `yu2020`. Each search runs on the first "
            f"instance of seed 0 whose relaxation is loose by more than {LOOSE:.1%}, at Nt=4 and an AP-IRS "
            f"distance of 30 m, for at most {time_limit:g} s. An iteration is one split, and so two nodes. "
            "The figures show bounds on the gain, which is a constant less the paper's objective. "
            f"Machine: {record['machine']}."
        )
        write_text(out / "report.md", f"# The paper's experiments\n\n{method}\n\n{table}\n\n{pictures}\n")
    return "\n".join(f"{claim}: {verdict}. {measured}." for claim, verdict, measured in claims.to_numpy())


def _course(out: Path, M: int, engine: str, time_limit: float) -> Course:
    """Both bounds over the optimum, against nodes. Neither engine has a local search, as in the paper."""
    path = out / "shards" / f"{engine}-M{M}-{time_limit:g}s.npz"
    if saved := load_arrays(path):
        return Course(**saved)
    channels = get_scenario("yu2020", ap_irs_distance=30).sample(M, 4, DRAWS)
    optimum = certify(channels, TOL).lower
    excess = relax(channels, TOL / 10).upper / optimum - 1
    first = int((excess > LOOSE).nonzero()[0])
    best = certify(channels[first], TOL, engine, time_limit, heuristics=False, history=True)
    assert best.history is not None
    _, nodes, lower, upper = (part.numpy() for part in best.history)
    scale = optimum[first].item()
    tight = (excess <= TOL).double().mean().numpy()
    course = Course(nodes[:, 0], lower[:, 0] / scale, upper[:, 0] / scale, best.certified[0].numpy(), tight)
    save_arrays(path, course._asdict())
    return course


def _draw_convergence(out: Path, M: int, courses: Courses) -> None:
    path = out / f"figures/convergence-M{M}"
    room = LOOSE
    with figure(path, f"M={M}, Nt=4", "Nodes bounded", "Bound over the optimum") as axes:
        for engine, (name, colour) in ENGINES.items():
            nodes, lower, upper = (part[courses[M, engine].nodes > 0] for part in courses[M, engine][:3])
            look = {"color": colour, "drawstyle": "steps-post"}
            line(axes, f"{name}, upper", nodes, upper, **look)
            line(axes, f"{name}, lower", nodes, lower, linestyle="--", **look)
            axes.plot(nodes[-1:], upper[-1:], "o", color=colour)
            room = max(room, 1.3 * (upper.max(initial=1) - 1))
        log_axis(axes, "x")
        axes.set_ylim(1 - 2 * room, 1 + room)
        axes.ticklabel_format(axis="y", useOffset=False)


def _draw_rates(out: Path, rates: pd.DataFrame) -> None:
    by_M = rates.xs(FIXED, level="Nt")
    by_Nt = rates.xs(FIXED, level="M")
    with figure(
        out / "figures/rates", f"Against M at Nt={FIXED}, and Nt at M={FIXED}", "M, or Nt", "Rate, bit/s/Hz"
    ) as axes:
        for name, sweep, colour, marker in (("M", by_M, "C3", "o"), ("Nt", by_Nt, "C2", "s")):
            dots = {"marker": marker, "linestyle": "", "markerfacecolor": "none"}
            line(axes, f"optimum against {name}", SIZES, sweep["rate_optimum"], color=colour)
            line(axes, f"manifold-cg against {name}", SIZES, sweep["rate"], color=colour, **dots)
        line(axes, "no IRS against Nt", SIZES, by_Nt["rate_no_irs"], **REFERENCE_LOOKS["no_irs"])
        axes.set_xticks(SIZES)
