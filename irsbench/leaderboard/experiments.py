"""The two experiments of Yu, Xu and Schober (2020), and which of their claims hold."""

from pathlib import Path

import numpy as np
import pandas as pd

from irsbench.errors import positive_number
from irsbench.exact.certify import certify
from irsbench.exact.relaxation import relax
from irsbench.files.storage import NumpyArray, load_arrays, save_arrays, write_text
from irsbench.leaderboard import directory
from irsbench.leaderboard.catalogue import make_suite
from irsbench.leaderboard.drawing import NO_IRS, figure, line, log_axis
from irsbench.leaderboard.entries import own_entries
from irsbench.leaderboard.optima import find_optima
from irsbench.leaderboard.results import tabulate, write_csv
from irsbench.leaderboard.running import run_entries
from irsbench.leaderboard.tables import as_markdown, percent
from irsbench.leaderboard.workers import Workers
from irsbench.scenarios import get_scenario

SIZES, FIXED, TOL = list(range(2, 11)), 5, 1e-5
CLAIMED_ITERATIONS = {8: 3800, 10: 30000}
ENGINES = {"paper": "C3", "conic": "C0"}
DRAWS, LOOSE = 1000, 1e-3

Course = dict[str, NumpyArray]


def repeat_paper(out: Path, count: int, time_limit: float) -> str:
    """Write the figures, their data and a report to `out`; return the table of claims."""
    positive_number("time_limit", time_limit)
    sweeps = [{"M": SIZES, "Nt": FIXED}, {"M": FIXED, "Nt": SIZES}]
    suite = make_suite({"name": "paper", "count": count, "tol": TOL, "points": sweeps})
    workers = Workers(progress=True)
    record = directory.describe(suite, "cpu", workers)
    with directory.claim(out, record):
        scores = run_entries(own_entries("manifold-cg"), suite, "cpu", None, workers, out)
        results = tabulate(suite, find_optima(suite, "cpu", workers), scores)
        rates = results.groupby(["M", "Nt"])[["rate_optimum", "rate", "rate_no_irs", "gap"]].mean()
        write_csv(rates.reset_index(), out / "rates.csv")
        _draw_rates(out, rates)
        courses = {
            (M, engine): _course(out, M, engine, time_limit) for M in CLAIMED_ITERATIONS for engine in ENGINES
        }
        _draw_convergence(out, courses)
        claims = pd.DataFrame(_claims(courses, rates), columns=["Claim", "Verdict", "Measured"])
        table = as_markdown(claims).replace("--:", ":--")
        pictures = "\n\n".join(
            f"![{name}](figures/{name}.png)" for name in ("convergence-M8", "convergence-M10", "rates")
        )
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
        return saved
    channels = get_scenario("yu2020", ap_irs_distance=30).sample(M, 4, DRAWS)
    optimum = certify(channels, TOL).lower
    excess = relax(channels, TOL / 10).upper / optimum - 1
    first = int((excess > LOOSE).nonzero()[0])
    best = certify(channels[first], TOL, engine, time_limit, heuristics=False, history=True)
    assert best.history is not None
    course = {
        "nodes": best.history.nodes[:, 0],
        "lower": best.history.lower[:, 0] / optimum[first],
        "upper": best.history.upper[:, 0] / optimum[first],
        "certified": best.certified[0],
        "tight": (excess <= TOL).double().mean(),
    }
    arrays = {name: value.numpy() for name, value in course.items()}
    save_arrays(path, arrays)
    return arrays


def _draw_convergence(out: Path, courses: dict[tuple[int, str], Course]) -> None:
    for M in CLAIMED_ITERATIONS:
        with figure(
            out / f"figures/convergence-M{M}", f"M={M}, Nt=4", "Nodes bounded", "Bound over the optimum"
        ) as axes:
            for engine, colour in ENGINES.items():
                course = courses[M, engine]
                for bound, style in (("upper", "-"), ("lower", "--")):
                    x, y = (course[name][course["nodes"] > 0] for name in ("nodes", bound))
                    name = f"{'anchored' if engine == 'conic' else engine}, {bound}"
                    line(
                        axes,
                        name,
                        x,
                        y,
                        color=colour,
                        linestyle=style,
                        drawstyle="steps-post",
                        marker="o",
                        markevery=[-1] * bool(len(x)),
                    )
            log_axis(axes, "x")
            room = max(
                1.3 * (courses[M, "conic"]["upper"][courses[M, "conic"]["nodes"] > 0].max(initial=1) - 1),
                LOOSE,
            )
            axes.set_ylim(1 - 2 * room, 1 + room)
            axes.ticklabel_format(axis="y", useOffset=False)


def _draw_rates(out: Path, rates: pd.DataFrame) -> None:
    by_M, by_Nt = rates.xs(FIXED, level="Nt"), rates.xs(FIXED, level="M")
    with figure(out / "figures/rates", f"The other size is {FIXED}", "M, or Nt", "Rate, bit/s/Hz") as axes:
        for name, sweep, colour, marker in (("M", by_M, "C3", "o"), ("Nt", by_Nt, "C2", "s")):
            line(axes, f"optimum against {name}", SIZES, sweep["rate_optimum"], color=colour)
            line(
                axes,
                f"manifold-cg against {name}",
                SIZES,
                sweep["rate"],
                color=colour,
                marker=marker,
                ls="",
                mfc="none",
            )
        line(axes, "no IRS against Nt", SIZES, by_Nt["rate_no_irs"], **NO_IRS)
        axes.set_xticks(SIZES)


def _claims(courses: dict[tuple[int, str], Course], rates: pd.DataFrame) -> list[tuple[str, str, str]]:
    def verdict(holds: object) -> str:
        return "holds" if holds else "does not hold"

    def iterations(M: int, engine: str) -> str:
        course = courses[M, engine]
        return f"{'' if course['certified'] else 'over '}{course['nodes'][-1] // 2:,}"

    searches = [courses[M, "paper"] for M in CLAIMED_ITERATIONS]
    monotone = all(
        (np.diff(c["upper"]) <= 0).all() and (np.diff(c["lower"]) >= -1e-12).all() for c in searches
    )
    finished = all(course["certified"] for course in searches)
    widths = " and ".join(f"{course['upper'][-1] / course['lower'][-1] - 1:.1e}" for course in searches)
    claims = [
        (
            "Both bounds converge monotonically",
            verdict(monotone) if finished else "not settled in the time",
            f"The final relative gaps are {widths}",
        )
    ]
    for (M, claimed), course in zip(CLAIMED_ITERATIONS.items(), searches, strict=True):
        ratio = course["nodes"][-1] / 2 / claimed
        outcome = (
            "holds in order of magnitude, if loose" if 0.1 < ratio < 10 else "does not hold on this instance"
        )
        measured = (
            f"{iterations(M, 'paper')} iterations, against {iterations(M, 'conic')} with one phase anchored. "
            f"The relaxation is tight for {course['tight']:.0%} of {DRAWS} draws, which need no branching"
        )
        settled = course["certified"] or ratio > 0.1
        claims.append(
            (
                f"Of the order of {claimed:,} iterations at M={M}",
                outcome if settled else "not settled in the time",
                measured,
            )
        )
    largest = SIZES[-1]
    wide, tall, small = rates.loc[largest, FIXED], rates.loc[FIXED, largest], rates.loc[SIZES[0], FIXED]
    lead = rates["rate_optimum"] - rates["rate_no_irs"]
    return [
        *claims,
        (
            "A surface beats no surface",
            verdict(lead.min() > 0),
            f"By {lead.min():.2f} to {lead.max():.2f} bit/s/Hz",
        ),
        (
            "More elements help more than more antennas",
            verdict(wide["rate_optimum"] > tall["rate_optimum"]),
            f"{wide['rate_optimum']:.2f} bit/s/Hz at (M, Nt) = ({largest}, {FIXED}), "
            f"{tall['rate_optimum']:.2f} at ({FIXED}, {largest}), "
            f"and {tall['rate_no_irs']:.2f} with no IRS at Nt={largest}",
        ),
        (
            "Manifold optimisation is near-optimal",
            verdict(rates["gap"].max() < 0.01),
            f"Its mean gap is at most {percent(rates['gap'].max(), TOL)}",
        ),
        (
            "It is so especially in large systems",
            verdict(wide["gap"] < small["gap"]),
            f"Its mean gap is {percent(small['gap'], TOL)} at M={SIZES[0]} "
            f"and {percent(wide['gap'], TOL)} at M={largest}",
        ),
    ]
