"""The progress bar of every long job."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_PATIENCE = 2.0  # seconds
_WANTED: ContextVar[bool | None] = ContextVar("progress", default=None)


def progress_bar(
    progress: bool | None, total: int, unit: str = "it", done: int = 0, scaled: bool = False
) -> "tqdm":
    """A bar that leaves no trace. With `progress` None, it shows only on a terminal."""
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
    """`steps`, with a bar from the moment that they turn out to be slow."""
    listed, start = list(steps), time.monotonic()
    for done, step in enumerate(listed):
        if time.monotonic() - start > _PATIENCE:
            with progress_bar(_WANTED.get(), len(listed), "part", done) as bar:
                bar.set_description(what)
                for later in listed[done:]:
                    yield later
                    bar.update()
            return
        yield step
