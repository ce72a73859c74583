"""Getting a method to another process or machine, as the very code that the user has here."""

import atexit
import contextlib
import dataclasses
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from irsbench.methods.forms import Method
from irsbench.methods.lookup import Spec
from irsbench.running.file_watch import Stamps, changed
from irsbench.running.runners import ChildRunner, Recipe, Runner
from irsbench.running.trial import Scores, Trial
from irsbench.support import user_code
from irsbench.support.errors import InputError
from irsbench.support.user_code import is_users

MOST_SENT_BYTES = 2**26
COPIES = "irsbench-copies-"


def pickled(name: str, method: Method) -> bytes:
    """A live method, for another process."""
    try:
        return user_code.pickled(method)
    except Exception as error:
        raise InputError(
            f'{name} cannot be sent to another process ({error}); name it as "FILE.py:NAME"'
        ) from error


@dataclass(frozen=True)
class Parcel:
    """A recipe for a worker, with the user's files that it was seen to read, in case the worker
    lacks them.
    """

    token: str
    recipe: Recipe
    own_process: bool
    stamps: Stamps
    contents: dict[str, bytes]

    @staticmethod
    def of(recipe: Recipe, own_process: bool, files: Stamps) -> "Parcel":
        """`files` are those that the method read here."""
        stamps = {path: state for path, state in files.items() if is_users(path) and os.path.isfile(path)}
        small = sum(map(os.path.getsize, stamps)) <= MOST_SENT_BYTES
        contents = {path: Path(path).read_bytes() for path in stamps if small}
        return Parcel(os.urandom(8).hex(), recipe, own_process, stamps, contents)

    def open(self, exits: contextlib.ExitStack) -> Runner:
        """A runner on the same files if this machine has them, and else on copies in the same arrangement."""
        recipe = self.recipe
        source = self.recipe.source
        if isinstance(source, Spec) and not self.own_process:
            return Runner(source.load())
        if changed(self.stamps) or not os.path.isdir(recipe.folder):
            if self.stamps and not self.contents:
                raise InputError("the method's files are too large to send; put them on a shared file system")
            root = Path(
                exits.enter_context(tempfile.TemporaryDirectory(prefix=COPIES, ignore_cleanup_errors=True))
            )
            for path, content in self.contents.items():
                _moved(root, path).parent.mkdir(parents=True, exist_ok=True)
                _moved(root, path).write_bytes(content)
            _moved(root, recipe.folder).mkdir(parents=True, exist_ok=True)
            if isinstance(source, Spec) and source.file:
                source = source._replace(file=_moved(root, source.file))
            recipe = dataclasses.replace(recipe, source=source, folder=str(_moved(root, recipe.folder)))
        return exits.enter_context(contextlib.closing(ChildRunner(recipe)))


def _moved(root: Path, path: str | Path) -> Path:
    return root.joinpath(*Path(path).parts[1:])


_opened: dict[str, Runner] = {}
_exits = contextlib.ExitStack()


def run_on_worker(parcel: Parcel, trial: Trial, saved: Scores | None) -> tuple[Scores, Stamps]:
    """The trial's scores, and the user's files that it read. A worker keeps one method loaded."""
    if parcel.token not in _opened:
        release_worker()
        try:
            _opened[parcel.token] = parcel.open(_exits)
        except InputError as error:
            return trial.failed(f"on its worker: {str(error).splitlines()[0]}"), {}
    runner = _opened[parcel.token]
    scores = trial.run(runner, saved)
    return scores, {
        path: state for path, state in runner.files.items() if is_users(path) and COPIES not in path
    }


@atexit.register
def release_worker() -> None:
    """End the loaded method's process."""
    _opened.clear()
    _exits.close()
