"""The progress bar of every long job.

A loop gets its bar once it has run for a while. One step may take longer than that, so a background thread
watches the loops that are running, and opens and refreshes their bars while they are busy.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_PATIENCE = 2.0  # seconds that a loop runs before its bar appears, so that quick jobs print nothing
_TICK = 0.5  # seconds between two looks at the loops that are running
_WANTED: ContextVar[bool | None] = ContextVar("progress", default=None)


class _HiddenBar(AbstractContextManager["_HiddenBar"]):
    """Stands for a bar that does not show. It spares a short job the import of tqdm."""

    n = 0

    def update(self, count: int) -> None:
        self.n += count

    def __exit__(self, *error: object) -> None:
        pass


def progress_bar(
    progress: bool | None, total: int, unit: str = "it", done: int = 0, scaled: bool = False
) -> "tqdm | _HiddenBar":
    """Return a bar that disappears when it is closed.

    With `progress` None, it shows only on a terminal. It counts from `done` to `total` in `unit`, and
    `scaled` writes large counts with SI prefixes.
    """
    if not _shows(progress):
        return _HiddenBar()
    return _visible_bar(total, unit, done, scaled)


def _visible_bar(total: int, unit: str, done: int, scaled: bool = False) -> "tqdm":
    from tqdm import tqdm  # slow to import, and short jobs need none

    return tqdm(total=total, initial=done, unit=unit, unit_scale=scaled, disable=False, leave=False)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Apply a caller's `progress` argument to every `tracked` loop inside."""
    token = _WANTED.set(progress)
    try:
        yield
    finally:
        _WANTED.reset(token)


def tracked(steps: Iterable[T], what: str) -> Iterator[T]:
    """Yield `steps`, and show a bar with the title `what` once they turn out to be slow."""
    all_steps = list(steps)
    if not _shows(_WANTED.get()):
        yield from all_steps
        return
    with _WATCHER.watching(_Loop(what, len(all_steps))) as loop:
        for step in all_steps:
            if loop.is_slow:
                _WATCHER.show(loop)
            yield step
            loop.n_done += 1


@contextmanager
def announced(what: str, is_slow: bool = False) -> Iterator[None]:
    """Show a bar with the title `what` during one step that cannot be divided.

    It appears once the step turns out to be slow, or at once if it `is_slow`. That suits a call to LAPACK,
    during which no other thread may run.
    """
    if not _shows(_WANTED.get()):
        yield
        return
    with _WATCHER.watching(_Loop(what, 1)) as loop:
        if is_slow:
            _WATCHER.show(loop)
        yield


def _shows(wanted: bool | None) -> bool:
    """Return whether bars are `wanted`, or if that is None, whether they would go to a terminal."""
    if wanted is None:
        return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return wanted


class _Loop:
    """A running loop with the title `what`, which has done `n_done` of its `total` steps."""

    def __init__(self, what: str, total: int) -> None:
        self.what = what
        self.total = total
        self.n_done = 0
        self.start = time.monotonic()
        self.bar: tqdm | None = None

    @property
    def is_slow(self) -> bool:
        return time.monotonic() - self.start > _PATIENCE


class _Watcher:
    """The running `loops`, the outermost first. Its thread lives for as long as it finds any."""

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.loops: list[_Loop] = []
        self.lock = threading.RLock()
        self.thread: threading.Thread | None = None

    @contextmanager
    def watching(self, loop: _Loop) -> Iterator[_Loop]:
        """Watch `loop`, and close its bar at the end."""
        thread = self.thread
        if thread is not None and not thread.is_alive():  # a fork loses it, perhaps with the lock held
            self._reset()
        with self.lock:
            self.loops.append(loop)
            if self.thread is None:
                self.thread = threading.Thread(target=self._watch, name="progress", daemon=True)
                self.thread.start()
        try:
            yield loop
        finally:
            with self.lock:
                self.loops = [other for other in self.loops if other is not loop]
                if loop.bar is not None:
                    loop.bar.close()

    def show(self, loop: _Loop) -> None:
        """Open the bar of `loop`, or bring it up to date."""
        with self.lock:
            if loop.bar is None:
                loop.bar = _visible_bar(loop.total, "part", loop.n_done)
                loop.bar.set_description(loop.what)
            loop.bar.update(loop.n_done - loop.bar.n)

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK)
            with self.lock:
                if not self.loops:
                    self.thread = None
                    return
                slow = [loop for loop in self.loops if loop.is_slow]
                # A bar of one step shows only that time passes, so it is the last resort.
                for loop in [loop for loop in slow if loop.total > 1 or loop.bar is not None] or slow[:1]:
                    self.show(loop)
                    assert loop.bar is not None
                    loop.bar.refresh()


_WATCHER = _Watcher()
