"""Writing files whole or not at all, reading them as people save them, and keeping users' text as text."""

import csv
import io
import json
import os
import secrets
import signal
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

MAX_NESTING = 64  # far more than any real file needs, and far less than Python's limit on recursion
_SHORT_NAME = 100  # bytes: file systems allow 255, and some encrypted ones 143


class NestingError(ValueError):
    """Input is nested deeper than `MAX_NESTING`."""

    def __str__(self) -> str:
        return f"lists or tables are nested past the limit of {MAX_NESTING} levels; remove the extra levels."


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C until the block ends, in this process and in any that starts meanwhile."""
    caught = list[int]()

    def raise_if_caught() -> None:
        if caught:
            signal.raise_signal(signal.SIGINT)

    handler = signal.getsignal(signal.SIGINT)
    with ExitStack() as stack:  # its callbacks run in reverse order
        stack.callback(raise_if_caught)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
        if os.name == "posix":  # a new process inherits the mask, but not the handler
            old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, old_mask)
        yield


def shortened(name: str) -> str:
    """Return the start of a file's `name`, short enough in bytes to be part of a temporary file's name."""
    return os.fsencode(name)[:_SHORT_NAME].decode(errors="ignore")


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a stream whose content replaces `path` only once all of it is on disk."""
    path = Path(path)
    partial = path.with_name(f".{shortened(path.name)}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if partial.parent.is_dir():
            partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write `text` atomically, as UTF-8."""
    with atomic(path) as stream:
        stream.write(text.encode())


def read_text(path: PathLike) -> str:
    """Read a text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any line ends."""
    data = Path(path).read_bytes()
    try:
        # The detection serves any text that starts with a byte-order mark or in ASCII, and not only JSON.
        return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}: line {line} holds the byte 0x{error.object[error.start]:02x}, which is not "
            f"{error.encoding.upper()}; save the file as UTF-8."
        ) from None


def check_nesting(*values: object) -> None:
    """Refuse lists and tables nested so deeply that code which walks them could run out of stack."""
    level = list(values)
    for _ in range(MAX_NESTING + 1):
        # By identity, so that a container which appears many times is opened once per level.
        containers = {id(value): value for value in level if isinstance(value, Mapping | list | tuple)}
        if not containers:
            return
        level = []
        for container in containers.values():
            level.extend(container.values() if isinstance(container, Mapping) else container)
    raise NestingError


def parse_json(text: str) -> Any:
    """Parse JSON within the limit on nesting, which applies to each member: one may be a whole scenario."""
    try:
        document = json.loads(text)
    except RecursionError:
        raise NestingError from None
    members = document.values() if isinstance(document, dict) else [document]
    check_nesting(*members)
    return document


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. None is an empty cell, and floats keep every digit."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (header, *rows):
        writer.writerow([_cell(value) for value in row])
    write_text(path, text.getvalue())


def _cell(value: object) -> object:
    """Return `value` as a CSV cell. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return "'" + value if is_formula else value
    return float(value) if isinstance(value, float) else value


def printable(text: str) -> str:
    """Return `text` on one line, with its control characters spelt out."""
    return "".join(map(_printable_letter, text))


def _printable_letter(letter: str) -> str:
    is_space = unicodedata.category(letter) == "Zs"
    if letter.isprintable() or is_space:
        return letter
    return repr(letter)[1:-1]


def brief_notes(notes: Sequence[str], lines: int) -> list[str]:
    """Return `notes` as at most so many `lines`. If some do not fit, the last line counts them."""
    note_lines = [f"Note: {printable(note)}" for note in notes]
    if len(notes) <= lines:
        return note_lines
    shown = note_lines[: lines - 1]
    return [*shown, f"{len(notes) - len(shown)} more notes are in the files."]


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Return rows of cells as lines of text, with right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append(indent + "  ".join(cells))
    return lines
