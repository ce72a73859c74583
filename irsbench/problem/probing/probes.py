"""The channel knowledge under which a method only tries patterns, and reads what is received."""

from dataclasses import dataclass, field

from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Measured
from irsbench.problem.knowledge.prior import Distribution
from irsbench.problem.limits import check_limit
from irsbench.problem.objectives.units import linear
from irsbench.problem.part import built_in
from irsbench.problem.probing.probing import Probing, Sounding
from irsbench.support.errors import InputError, unknown, whole_number
from irsbench.support.randomness import Draws

MEASURES = ("power", "channel")
MOST_PROBES = 10**6


@built_in
@dataclass(frozen=True)
class Probes(Measured):
    """A method sees no channels. It calls `channels.probe` with patterns of its choice, within a budget.

    Phase shifts alone get the precoder that is best for their true effective channel.

    Args:
        budget: the most probes for one instance.
        power_dbm: the power of a probe. Each entry of the effective channel gets a noise of the variance
            noise / power.
        measure: `power`, for each user's received power; or `channel`, for its complex effective channel.

    Raises:
        InputError: if a parameter is out of its range, or the objective is minimised.

    Example:
        >>> hidden = ib.Probes(budget=10).observe(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=5))
        >>> hidden.probe(torch.zeros(5, 3, 8)).shape, hidden.probes_left
        (torch.Size([5, 3, 1]), 7)
    """

    budget: int = 256
    power_dbm: float = 20.0
    measure: str = "power"
    beams: str = field(default="true", kw_only=True)

    name = "probes"
    perfect = False
    blind = True

    def __post_init__(self) -> None:
        if self.beams != "true":
            raise InputError(
                "under probes there is no estimate, so beams come from the true effective channel"
            )
        if self.measure not in MEASURES:
            raise unknown("measure", self.measure, MEASURES)
        self._check_decibels("power_dbm")
        object.__setattr__(self, "budget", whole_number("budget", self.budget))
        check_limit("probes", self.budget, MOST_PROBES)

    def check(self, channels: Channels, scenario: Distribution | None) -> None:
        """Constraints are no obstacle, since the precoder is made from the truth."""
        if not channels.objective.maximised:
            raise InputError(
                f"probes are for an objective that is maximised, and {channels.objective.name} is not"
            )
        self._noise_dbm(channels.objective, scenario)

    def _estimate(self, channels: Channels, draws: Draws, scenario: Distribution | None) -> Channels:
        variance = linear(self._noise_dbm(channels.objective, scenario) - self.power_dbm)
        sounding = Sounding(self.budget, variance, self.measure == "power", draws.key, draws.indices)
        return channels.hidden(Probing.of(channels, self, sounding))
