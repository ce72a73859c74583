"""Making a Gymnasium environment, without importing Gymnasium until then."""

from typing import Any

from irsbench.learning.batches import prior_of
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.probing.probes import Probes
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, whole_number


def environment(
    scenario: Any,
    M: int,
    Nt: int,
    *,
    K: int | None = None,
    objective: Objective | None = None,
    surface: Surface | None = None,
    bits: int | None = None,
    csi: Knowledge | str | None = None,
    steps: int = 1,
    seed: int = 0,
) -> Any:
    """A Gymnasium environment, which needs the `gym` extra. `env.method(policy)` makes a method of a policy.

    An episode is one new instance. The observation is the pilots, or else the cascaded channels as they are
    known, followed by the previous action. The action is the M phases over π, each from −1 to 1. The
    reward is what a board would show for them on the true channels; or its negative, if it is minimised.

    Under `Probes`, each step is a probe and has no reward. The observation is then what the last probe
    measured, the share of the budget that is left, and the previous action. One more action is the answer.

    For a connected surface the observation holds each link. The action is the real and the imaginary parts
    of the blocks, which `Surface.project` makes unitary.

    Args:
        steps: the number of actions in an episode. Under probes it is the budget plus one.
        scenario, M, Nt, K, objective, surface, bits, csi: as in `training_batches`.
        seed: chooses the episodes. A seed given to `reset` chooses others.

    Returns:
        A `gymnasium.Env`.

    Raises:
        InputError: if Gymnasium is not installed.

    Example:
        >>> env = ib.environment("rayleigh", M=4, Nt=2)
        >>> env.reset(seed=0)[0].shape, env.action_space.shape
        ((24,), (4,))
    """
    try:
        from irsbench.learning.gym_environment import ProbingEnv, SurfaceEnv
    except ModuleNotFoundError:
        raise InputError("an environment needs Gymnasium: install irsbench with its [gym] extra") from None
    prior = prior_of(scenario, csi, seed, surface, bits, M=M, Nt=Nt, K=K, objective=objective)
    if isinstance(prior.csi, Probes):
        if steps != 1:
            raise InputError("under probes the budget sets the number of steps, so leave out steps")
        return ProbingEnv(prior, seed, prior.csi.budget + 1)
    return SurfaceEnv(prior, seed, whole_number("steps", steps))
