"""Writing files whole or not at all, reading them as people save them, and keeping users' text as text."""

import codecs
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

MAX_NESTING = 64
_SHORT_NAME = 100  # bytes: file systems allow 255, and some encrypted ones 143


class NestingError(ValueError):
    """Input is nested deeper than `MAX_NESTING`."""

    def __str__(self) -> str:
        return f"lists or tables are nested past the limit of {MAX_NESTING} levels; remove the extra levels."


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off until the end, here and in any process that starts meanwhile."""
    handler, caught = signal.getsignal(signal.SIGINT), list[int]()
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(signal.SIGINT) if caught else None)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, handler)
            signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
        if os.name == "posix":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def shortened(name: str) -> str:
    """Return the start of a file's `name`, short enough in bytes to be part of a temporary file's."""
    return os.fsencode(name)[:_SHORT_NAME].decode(errors="ignore")


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` only once all of it is on disk."""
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
    """Write UTF-8 atomically."""
    with atomic(path) as stream:
        stream.write(text.encode())


def read_text(path: PathLike) -> str:
    """A text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any line ends."""
    data = Path(path).read_bytes()
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # these formats all start with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}: line {line} holds the byte 0x{error.object[error.start]:02x}, which is not "
            f"{encoding.removesuffix('-sig').upper()}; save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def check_nesting(*values: object) -> None:
    """Refuse lists and tables nested so deeply that code which walks them could run out of stack."""
    level = list(values)
    for _ in range(MAX_NESTING + 1):
        holders = {id(each): each for each in level if isinstance(each, Mapping | list | tuple)}.values()
        if not holders:
            return
        level = [item for each in holders for item in (each.values() if isinstance(each, Mapping) else each)]
    raise NestingError


def parse_json(text: str) -> Any:
    """`json.loads`, within the limit on nesting. That is for each member, as one may be a whole scenario."""
    try:
        document = json.loads(text)
    except RecursionError:
        raise NestingError from None
    check_nesting(*(document.values() if isinstance(document, dict) else [document]))
    return document


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. None is an empty cell, and floats keep every digit."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (header, *rows))
    write_text(path, text.getvalue())


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, so that gets a leading apostrophe."""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return float(value) if isinstance(value, float) else value


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out."""
    return "".join(
        each if each.isprintable() or unicodedata.category(each) == "Zs" else repr(each)[1:-1]
        for each in text
    )


def brief_notes(notes: Sequence[str], lines: int) -> list[str]:
    """`notes` in at most so many `lines`."""
    shown = notes if len(notes) <= lines else notes[: lines - 1]
    rest = [f"{len(notes) - len(shown)} more notes are in the files."] * (len(shown) < len(notes))
    return [f"Note: {printable(each)}" for each in shown] + rest


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Cells as lines of right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        indent + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    ]
