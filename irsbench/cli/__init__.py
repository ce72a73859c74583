"""The command line. A command's module, and with it PyTorch, is imported only when the command runs."""

import atexit
import contextlib
import gc
import importlib
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from irsbench.cli.parser import build_parser
from irsbench.support.errors import CertificateError, InputError
from irsbench.support.launching import spare_process
from irsbench.support.terminal import escaped_output

USER_MISTAKE = 2
BROKEN_CERTIFICATE = 3
INTERRUPTED = 130
COLLECT_AFTER = 50_000  # new objects


def program() -> int:
    """`main`, for a process that does nothing else."""
    # The libraries make so many objects that the usual searches for garbage would take a second.
    gc.set_threshold(COLLECT_AFTER)
    atexit.register(gc.freeze)
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = build_parser().parse_args(arguments)
    module, function = options.handler.split(":")
    try:
        with warnings.catch_warnings(), escaped_output(), contextlib.ExitStack() as exits:
            if _needs_a_child(options):
                exits.enter_context(spare_process())
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            getattr(importlib.import_module(f"{__name__}.{module}"), function)(options)
    except InputError as error:
        print(f"irsbench: error: {error}", file=sys.stderr)
        return USER_MISTAKE
    except CertificateError as error:
        print(f"irsbench: STOPPED: {error}", file=sys.stderr)
        return BROKEN_CERTIFICATE
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not re.search("can't allocate|out of memory", str(error)):
            raise
        print("irsbench: error: out of memory; use a smaller size, or fewer instances", file=sys.stderr)
        return USER_MISTAKE
    except KeyboardInterrupt:
        print(f"irsbench: interrupted. {options.after_interrupt}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `irsbench solve … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _needs_a_child(options: Namespace) -> bool:
    """Whether a method is named by its file, and so gets a process of its own."""
    from_files = any(".py" in name for name in getattr(options, "method", None) or ())
    return from_files and not getattr(options, "in_process", True)


def warn(message: str) -> None:
    """One line on standard error."""
    print(f"irsbench: warning: {message}", file=sys.stderr)
