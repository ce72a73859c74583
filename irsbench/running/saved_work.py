"""Finished shards of one method, kept for as long as the method is plainly the same.

That means the same irsbench and libraries, every file that it was seen to read unchanged, and the same values
again on two instances. The last check stands in for what cannot be seen, such as a file read by C code.
"""

import json
import platform
import shutil
import sys
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from irsbench.files.storage import FORMAT, FORMAT_KEY, load_arrays, save_arrays, write_text
from irsbench.running.costs import Costs
from irsbench.running.file_watch import Stamps, changed
from irsbench.running.runners import merge_stamps
from irsbench.running.trial import Scores, Trial
from irsbench.support.fingerprint import digest

MANIFEST = "method.json"


class SavedWork:
    """Opening it deletes what is out of date. `outdated` then says why, if there was anything."""

    def __init__(self, folder: Path, sample: Scores | None, fresh: bool) -> None:
        self._folder = folder
        self._files = Stamps()
        self._sample = None if sample is None else sample.values.tolist()
        self.outdated = "" if fresh else self._check(sample)
        if fresh or self.outdated or not (folder / MANIFEST).exists():
            shutil.rmtree(folder, ignore_errors=True)
            self._files = {}

    def load(self, trial: Trial) -> Scores | None:
        """The shard's scores. An instance that failed has no value, and so is tried again."""
        arrays = load_arrays(self._path(trial))
        blank = trial.failed("")
        fits = arrays and all(
            a.shape == getattr(blank, name).shape for name, a in arrays.items() if name != "traces"
        )
        return blank._replace(**arrays) if arrays and fits else None

    def save(self, trial: Trial, scores: Scores, files: Stamps) -> None:
        """`files` are those that the method was seen to read."""
        self._note(files)
        numbers = {name: array for name, array in scores._asdict().items() if array.dtype != object}
        save_arrays(self._path(trial), numbers)

    def load_costs(self, trial: Trial) -> Costs | None:
        """Those of a sample, if they were measured on a machine of this name."""
        arrays = load_arrays(self._costs_path(trial)) or {}
        if arrays.keys() != set(Costs._fields):
            return None
        return Costs(arrays["table"], str(arrays["uncounted"]))

    def save_costs(self, trial: Trial, costs: Costs, files: Stamps) -> None:
        """As `save`."""
        self._note(files)
        save_arrays(self._costs_path(trial), costs._asdict())

    def _note(self, files: Stamps) -> None:
        """The list of files goes first, so that no shard is ever on disk without it."""
        known = dict(self._files)
        merge_stamps(self._files, files)
        if known != self._files or not (self._folder / MANIFEST).exists():
            manifest = {
                FORMAT_KEY: FORMAT,
                "setting": _setting(),
                "sample": self._sample,
                "files": self._files,
            }
            write_text(self._folder / MANIFEST, json.dumps(manifest))

    def _costs_path(self, trial: Trial) -> Path:
        return self._path(trial).with_suffix(f".costs-{digest(platform.node())[:6]}.npz")

    def _path(self, trial: Trial) -> Path:
        shard = trial.shard
        # Kept beams follow the power, even where the values follow only the SNR.
        name = digest(*shard.result_key, str(shard.objective.settings(shard.K)))
        if trial.repeat:
            name += f"-{trial.repeat}"
        return self._folder / f"{name}.npz"

    def _check(self, sample: Scores | None) -> str:
        try:
            manifest = json.loads((self._folder / MANIFEST).read_bytes())
            setting = manifest["setting"]
            values = manifest["sample"]
            self._files = dict(manifest["files"])
        except FileNotFoundError:
            return ""
        except (OSError, ValueError, KeyError, TypeError):
            return "its saved work is damaged"
        if setting != _setting():
            return "irsbench or a library has changed"
        if path := changed(self._files):
            return f"{path} has changed"
        if sample is not None and (values is None or not sample.agrees_with(np.array(values))):
            return "it no longer gives the same values on the first instances"
        return ""


@cache
def _setting() -> str:
    """irsbench's own sources, the baselines', and the libraries that were loaded before any method."""
    packages = (find_spec(name) for name in ("irsbench", "irsbench_baselines"))
    folders = [Path(spec.origin).parent for spec in packages if spec and spec.origin]
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))]
    return digest(sys.version, version("torch"), version("numpy"), version("numba"), *sources)
