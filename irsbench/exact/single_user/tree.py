"""One engine's search on a batch: its rows, the margin that pays for dropped axes, and any proof."""

from collections.abc import Callable

from torch import Tensor

from irsbench.exact.beam_boxes.engine import BeamEngine, DiscEngine
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.lifted.engine import LiftedEngine
from irsbench.exact.phase_arcs.ascent_engine import ArcEngine
from irsbench.exact.phase_arcs.conic_engine import ConicEngine, PaperEngine
from irsbench.exact.proofs.recorder import Recorder
from irsbench.exact.search.engine import Engine
from irsbench.exact.search.limits import Limits
from irsbench.exact.search.loop import Search
from irsbench.exact.single_user.scaled_batch import ScaledBatch
from irsbench.exact.single_user.schedule import Job

CONIC_ENGINES = {"conic": ConicEngine, "paper": PaperEngine}


def search_tree(
    best: BestSoFar, batch: ScaledBatch, job: Job, whole: Limits, own: Callable[[Recorder | None], Limits]
) -> None:
    """`whole` are the limits of the call. `own` gives those of this search, from any recorder of a proof."""
    nodes = best.nodes[job.instances]

    def report() -> None:
        if best.update_is_due:
            batch.hand_back(nodes)
            best.mark()

    rows, margin = batch.leading_axes(job.rank)
    engine = make_engine(job.engine, rows, batch, whole, bool(best.proof))
    recorder = Recorder(engine, margin) if best.proof else None
    before = batch.upper.clone()
    Search(batch, recorder or engine, margin, own(recorder), nodes).run(report)
    if best.proof and recorder:
        lowered = (batch.upper < before).nonzero()[:, 0]
        for place, tree in zip(lowered.tolist(), recorder.trees(lowered, batch.upper), strict=True):
            best.proof.note(
                int(job.instances[place]), job.engine, tree | {"axes": batch.axes[place, : job.rank]}
            )
    batch.hand_back(nodes)


def make_engine(name: str, rows: Tensor, batch: ScaledBatch, limits: Limits, recorded: bool) -> Engine:
    """The engine of that name, on some leading axes of the batch."""
    seconds = limits.seconds_left()
    if not batch.form.exact:
        return DiscEngine(rows, batch.surface, seconds)
    if name == "lifted":
        return LiftedEngine(rows, batch.tol, limits.interrupted)
    if name in CONIC_ENGINES:
        return CONIC_ENGINES[name](rows, batch.bits, accuracy=min(batch.tol / 10, 1e-5))
    return (
        ArcEngine(rows, batch.bits, seconds, recorded)
        if name == "arc"
        else BeamEngine(rows, batch.bits, seconds)
    )
