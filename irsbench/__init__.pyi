# The public names. `__init__.py` reads this list too.

from .exact.certificate import Certificate as Certificate
from .exact.certify import certify as certify
from .exact.certify import optimal_gain as optimal_gain
from .exact.relaxation.layer import relaxation_layer as relaxation_layer
from .exact.relaxation.low_rank import relax as relax
from .files.readings.channel_files import load_channels as load_channels
from .leaderboard.benchmark import benchmark as benchmark
from .leaderboard.benchmark import score as score
from .leaderboard.board import Leaderboard as Leaderboard
from .leaderboard.merging import merge as merge
from .learning.batches import training_batches as training_batches
from .learning.environment import environment as environment
from .methods.answers import Outcome as Outcome
from .methods.conformance import check_method as check_method
from .methods.forms import from_module as from_module
from .methods.forms import from_numpy as from_numpy
from .methods.forms import rounded as rounded
from .methods.lookup import get_method as get_method
from .problem.channels import Channels as Channels
from .problem.evaluation import align as align
from .problem.evaluation import best_beams as best_beams
from .problem.evaluation import effective_channels as effective_channels
from .problem.evaluation import gain as gain
from .problem.evaluation import mrt as mrt
from .problem.evaluation import paper_matrix as paper_matrix
from .problem.evaluation import rate as rate
from .problem.evaluation import value as value
from .problem.knowledge.noisy import NoisyCSI as NoisyCSI
from .problem.knowledge.pilots import Pilots as Pilots
from .problem.objectives.base import Objective as Objective
from .problem.objectives.beams.duality import sinr as sinr
from .problem.objectives.capacity import Capacity as Capacity
from .problem.objectives.cuts.cut import Cut as Cut
from .problem.objectives.gain import Gain as Gain
from .problem.objectives.max_min import MaxMin as MaxMin
from .problem.objectives.min_power import MinPower as MinPower
from .problem.objectives.sum_rate import SumRate as SumRate
from .problem.surfaces.curves import Curve as Curve
from .problem.surfaces.surface import Surface as Surface
from .scenarios import get_scenario as get_scenario
from .suites.export import export as export
from .support.errors import CertificateError as CertificateError
from .support.errors import InputError as InputError

__version__: str
