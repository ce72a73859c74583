"""The proof of one call of `certify`: for each instance, the argument behind its lowest bound so far."""

from pathlib import Path

import numpy as np
from torch import Tensor

from irsbench.check_proof import KINDS, VERSION
from irsbench.exact.certificate import Certificate
from irsbench.exact.proofs.notation import Fields
from irsbench.files.export import check_destination
from irsbench.files.storage import NumpyArray, save_arrays
from irsbench.problem.channels import Channels
from irsbench.support.errors import InputError


class Proof:
    """It refuses what it cannot record as it is made, before any work."""

    def __init__(self, path: Path, channels: Channels, engine: str) -> None:
        if not (channels.goal.grows_with_gain and channels.physics.ideal):
            raise InputError(
                "a proof can be written only for one user's gain and ideal elements, with or without bits"
            )
        if engine in ("conic", "paper"):
            raise InputError(f"the {engine} engine cannot write a proof; use auto, arc, beam or lifted")
        check_destination(path, (".npz",), option="the proof")
        self._path = path
        self._channels = channels
        self._arguments: dict[int, tuple[str, Fields]] = {}

    def note(self, instance: int, kind: str, fields: Fields) -> None:
        """Replace an instance's argument. One that has none is bounded by the sum of its rows' norms."""
        if kind == "beam":
            fields = fields | {"levels": fields["levels"].unique().flip(0)}
        self._arguments[instance] = kind, fields

    def save(self, best: Certificate) -> None:
        """Write the file."""
        channels = self._channels
        kinds = np.zeros(len(self._channels), dtype=np.int8)
        tensors: dict[str, Tensor] = (channels if channels.separate else channels.each_user()).links()
        tensors |= {name: getattr(best, name) for name in ("phases", "lower", "upper")}
        for instance, (kind, fields) in self._arguments.items():
            kinds[instance] = KINDS.index(kind)
            tensors |= {f"{name}_{instance}": field for name, field in fields.items()}
        arrays: dict[str, NumpyArray] = {name: tensor.numpy(force=True) for name, tensor in tensors.items()}
        save_arrays(
            self._path, arrays | {"proof_version": VERSION, "bits": channels.bits or 0, "kind": kinds}
        )
