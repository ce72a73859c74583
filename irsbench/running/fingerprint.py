"""Telling whether a method is the same as in an earlier run.

The fingerprint covers what pickling a method reaches: its code, its options, the globals, closures and
weights that it uses, and the source of the modules that it imports. It does not cover data files that
the method opens while it runs.
"""

import io
import site
import sys
import sysconfig
import types
import uuid
from pathlib import Path
from typing import Any

import cloudpickle
import torch

from irsbench.methods.forms import Method
from irsbench.suites.definition import digest

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def fingerprint(method: Method) -> str:
    """Equal between processes for an unchanged method. One that cannot be pickled always counts as new."""
    try:
        return _Describer(method).fingerprint
    except Exception:
        return uuid.uuid4().hex[:20]


def own_modules(method: Method) -> list[types.ModuleType]:
    """The modules beside the user's files that a method uses, which another machine would not have."""
    try:
        modules = _Describer(method).modules.values()
    except Exception:
        return []
    return [
        m
        for m in modules
        if _is_local(m) and m.__name__.split(".")[0] not in ("irsbench", "irsbench_baselines")
    ]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles with stand-ins for all that differs between processes: addresses, line numbers, set order."""

    def __init__(self, method: Method) -> None:
        stream = io.BytesIO()
        super().__init__(stream)
        self.modules: dict[str, types.ModuleType] = {}
        self._files: set[Path] = set()
        self._classes: set[type] = set()
        self.dump(method)
        sources = sorted(digest(path.read_bytes()) for path in self._files if path.is_file())
        versions = {name: str(vars(module).get("__version__")) for name, module in self.modules.items()}
        self.fingerprint = digest(stream.getvalue(), sources, versions)

    def persistent_id(self, value: Any) -> object:
        if isinstance(value, types.ModuleType | types.FunctionType | type):
            self._visit(value)
        if isinstance(value, torch.Tensor):
            flat = value.detach().cpu().resolve_conj().resolve_neg().contiguous().flatten()
            return digest(str(value.dtype), list(value.shape), flat.view(torch.uint8).numpy().tobytes())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, types.CodeType):
            # A module beside the file may be imported only once the function runs.
            self._files.update(Path(value.co_filename).parent / f"{name}.py" for name in value.co_names)
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, type) and (
            value.__module__ == "__main__" or value.__module__ not in sys.modules
        ):
            members = {} if value in self._classes else dict(vars(value))
            self._classes.add(value)
            return value.__qualname__, value.__bases__, {k: v for k, v in members.items() if k != "_abc_impl"}
        return None

    def _visit(self, value: object) -> None:
        """Note the module that a value comes from. The user's own modules are followed to their imports."""
        name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
        module = sys.modules.get(name) if isinstance(name, str) else None
        if module is None or name == "__main__" or module.__name__ in self.modules:
            return
        self.modules[module.__name__] = module
        if vars(module).get("__file__"):
            self._files.add(Path(str(module.__file__)))
        if _is_local(module) and name != "irsbench":  # whose names load on first use
            for member in list(vars(module).values()):
                if isinstance(member, types.ModuleType) or callable(member):
                    self._visit(member)


def _is_local(module: types.ModuleType) -> bool:
    path = vars(module).get("__file__")
    return isinstance(path, str) and not path.startswith(_INSTALLED)
