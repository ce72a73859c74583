"""`irsbench trace`."""

import dataclasses
import json
import warnings
from argparse import Namespace

import numpy as np

from irsbench.files.export import check_destination
from irsbench.files.pools import save_pool
from irsbench.support.errors import InputError
from irsbench.tracing.layout import read_layout
from irsbench.tracing.links import trace_users
from irsbench.tracing.picture import advantages_db, draw_map
from irsbench.tracing.tracer import Tracer


def trace(options: Namespace) -> None:
    """Trace a layout, and store its pool of users with a map."""
    layout = read_layout(options.layout)
    out = options.out or options.layout.with_suffix(".npz")
    check_destination(out, (".npz",), [options.layout])
    tracer = Tracer(layout, options.layout.parent)
    picture = out.with_suffix(".png")
    try:
        users, positions = trace_users(tracer, layout, out.stem)
    except InputError as error:  # the map shows what stands in the way
        draw_map(picture, tracer, layout, np.empty((0, 3)), np.empty(0))
        raise InputError(f"{error}. See the map {picture}") from None
    save_pool(out, users, positions=positions, layout=json.dumps(dataclasses.asdict(layout)))
    advantages = advantages_db(users.links)
    draw_map(picture, tracer, layout, positions, advantages)
    if len(positions) < layout.users.count:
        warnings.warn(
            f"the surface reaches too little of the area for {layout.users.count} users", stacklevel=1
        )
    M, Nt = users.links.G.shape
    print(f"Wrote {out}, with {len(positions)} users at M={M} and Nt={Nt}, and the map {picture}.")
    print(
        f"For {np.mean(advantages > 0):.0%} of the users, the aligned surface is stronger than the "
        "direct link."
    )
    print(f"{np.mean(~users.links.h.any(1)):.0%} have no direct link.")
    print(f"To use it: irsbench run --scenario {out} --K 2")
