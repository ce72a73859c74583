"""Progress on standard error: a bar at a terminal, and a few plain lines in a log."""

import contextlib
import io
import sys
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

QUIET_SECONDS = 2.0
LONGEST_SILENCE = 60.0  # in a log
TICK_SECONDS = 1.0


class Progress:
    """`title: done of total`, once the work has taken two seconds. A log gets a line as the time triples."""

    def __init__(self, title: str, total: int, shown: bool) -> None:
        self._title = title
        self._total = total
        self._done = 0
        self.shown = shown
        self._began = time.monotonic()
        self._next_line = QUIET_SECONDS
        layout = "{desc}: {n} of {total} [{elapsed}{postfix}]"
        live = shown and sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._bar = (
            tqdm(None, title, total, leave=False, bar_format=layout, delay=QUIET_SECONDS, miniters=0)
            if live
            else None
        )

    def update(self, done: int, note: str = "") -> None:
        """Show that `done` are finished."""
        self._done = done
        elapsed = time.monotonic() - self._began
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
        elif self.shown and elapsed >= self._next_line:
            self._next_line = min(max(3 * elapsed, 10), elapsed + LONGEST_SILENCE)
            line = f"{self._title}: {done} of {self._total} after {elapsed:.0f} s"
            say(f"{line}, {note}" if note else line)

    @contextlib.contextmanager
    def ticking(self) -> Iterator["Progress"]:
        """Show the time even while no part finishes, as in one long call. It closes with the block."""
        ended = threading.Event()

        def tick() -> None:
            while self.shown and not ended.wait(TICK_SECONDS):
                self.update(self._done)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield self
        finally:
            ended.set()
            ticker.join()
            self.close()

    def close(self) -> None:
        """Clear the bar."""
        if self._bar is not None:
            self._bar.close()


def say(message: str) -> None:
    """Tell the user something, on standard error."""
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def escaped_output() -> Iterator[None]:
    """Print a character that the console's code page lacks as an escape, instead of raising."""
    streams = {s: s.errors for s in (sys.stdout, sys.stderr) if isinstance(s, io.TextIOWrapper)}
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream, errors in streams.items():
            with contextlib.suppress(OSError, ValueError):
                stream.reconfigure(errors=errors)
