"""`irsbench fit`."""

import math
from argparse import Namespace

import numpy as np
import torch

from irsbench.exact.certify import certify
from irsbench.files.export import check_destination, write_batches
from irsbench.files.readings.power_logs import Log, Stated, read_log
from irsbench.files.readings.surface_tables import get_surface
from irsbench.files.stored_problems import PROBLEMS_KEY, Problem, encode, surface_arrays
from irsbench.fitting.assessment import FOLDS, doubts, predicted, validate
from irsbench.fitting.groups import Groups
from irsbench.fitting.powers import fit_channels
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.surfaces.accepts import USUAL
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, whole_number
from irsbench.support.terminal import say

SECONDS = 30.0  # for the proof
ANOTHER_SETTING = 0.3  # a distance between two coefficients, which is about 17° on the circle


def fit(options: Namespace) -> None:
    """Fit a log, prove the optimum of the model, and save its channels."""
    out = options.out or options.log.with_name(f"{options.log.stem}-channels.mat")
    check_destination(out, (".mat", ".npz"), [options.log])
    antennas = whole_number("--antennas", options.antennas)
    log = _read(options)
    surface = log.surface
    measured = torch.from_numpy(log.coefficients)
    groups = Groups.of(measured)
    patterns = measured[:, groups.leaders]
    if len(groups.leaders) < groups.members.sum():
        say(f"  the elements move in {len(groups.leaders)} groups, which the fit and the optimum keep")
    powers = torch.from_numpy(log.powers)
    validation = validate(patterns, powers, antennas)
    model = fit_channels(patterns, powers, antennas=antennas, surface=surface)
    best = certify(model, time_limit=SECONDS)
    optimum = groups.pattern(best.coefficients[0], measured[0])

    row = int(log.powers.argmax())
    gain_db = 10 * math.log10(float(best.value) / log.powers[row])
    modelled_db = 10 * math.log10(float(best.value / predicted(model, patterns[None, row : row + 1])))
    kind = (
        "proved optimum"
        if best.certified
        else f"best pattern, proved within {float(best.upper / best.lower) - 1:.2%}"
    )
    error_db, spread_db = validation
    print(f"Error on held-out rows: {error_db:.2f} dB, against a spread of {spread_db:.2f} dB")
    print(f"Best measured pattern, in line {log.lines[row]}: {log.level_in_words(log.powers[row])}")
    print(f"  {log.pattern_in_words(log.coefficients[row])}")
    print(f"The model's {kind}: {log.level_in_words(float(best.value))} predicted")
    print(f"  {log.pattern_in_words(optimum.numpy())}")
    print(f"Predicted gain over the best measurement: {gain_db:+.2f} dB")
    print(f"Predicted gain over the model's value for that pattern: {modelled_db:+.2f} dB")
    print("The proof is of the model, not of the room. Measure the pattern to confirm it.")
    distance = int(((patterns - best.coefficients).abs() > ANOTHER_SETTING).sum(1).min())
    for sentence in doubts(patterns, groups, antennas, validation, gain_db, distance):
        print(f"Warning: {sentence}")

    model = groups.channels(model)
    links = {name: link.numpy(force=True) for name, link in model.links().items()}
    write_batches(
        out, links, **surface_arrays(surface, model.M), **{PROBLEMS_KEY: encode([Problem(Gain(), surface)])}
    )
    print(f"Wrote {out}, for irsbench solve and irsbench run --channels")


def _read(options: Namespace) -> Log:
    surface = get_surface(options.surface) if options.surface else Surface()
    surface = surface if options.bits is None else surface.with_bits(options.bits)
    if surface not in USUAL:
        raise InputError(
            f"the fit assumes the usual H of a diagonal surface, and {surface.label} has another"
        )
    elements = None if options.elements is None else whole_number("--elements", options.elements)
    log = read_log(options.log, Stated(surface, options.patterns, options.power, options.notation, elements))
    if len(log.powers) < FOLDS or np.ptp(log.powers) == 0 or (log.coefficients == log.coefficients[0]).all():
        raise InputError(
            f"{options.log.name} is too short to fit: it needs {FOLDS} rows that differ in pattern and power"
        )
    states = log.surface.states
    say(f"{options.log.name}: {log.summary}")
    say("  the phases are continuous" if states is None else f"  states: {Surface(states).label}")
    return log
