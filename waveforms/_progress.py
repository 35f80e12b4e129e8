"""The progress bar of every long job."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_PATIENCE = 2.0  # seconds that a loop runs before its bar appears, so that quick jobs print nothing
_WANTED: ContextVar[bool | None] = ContextVar("progress", default=None)


def progress_bar(
    progress: bool | None, total: int, unit: str = "it", done: int = 0, scaled: bool = False
) -> "tqdm":
    """Return a bar that disappears when it is closed.

    With `progress` None, it shows only on a terminal. It counts from `done` to `total` in `unit`, and
    `scaled` writes large counts with SI prefixes.
    """
    from tqdm import tqdm  # slow to import, and short jobs need none

    hidden = None if progress is None else not progress
    return tqdm(total=total, initial=done, unit=unit, unit_scale=scaled, disable=hidden, leave=False)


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
    start = time.monotonic()
    for n_done, step in enumerate(all_steps):
        if time.monotonic() - start > _PATIENCE:
            with progress_bar(_WANTED.get(), len(all_steps), "part", n_done) as bar:
                bar.set_description(what)
                for remaining_step in all_steps[n_done:]:
                    yield remaining_step
                    bar.update()
            return
        yield step


@contextmanager
def announced(what: str, is_slow: bool) -> Iterator[None]:
    """Show a bar with the title `what` during one step that cannot be divided, if it `is_slow`."""
    if not is_slow:
        yield
        return
    with progress_bar(_WANTED.get(), 1, "part") as bar:
        bar.set_description(what)
        yield
