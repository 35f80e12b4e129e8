"""Which files of an output folder a command wrote, and so may replace.

The folder's record lists each command's files with their digests. A command replaces or removes only those,
and refuses to write over any other, with or without --overwrite. If the user has edited one of its files
since, that version is kept beside the new one.
"""

import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from scenarios._files import write_text
from scenarios._output import replacing

_RECORD = ".wavebound-files.json"
_FORMAT = "wavebound-files"
_VERSION = 1

Digests = dict[str, str | None]
"""By file name, the SHA-256 of what was written; None where that is not known."""


class OwnFiles:
    """The files that one `command` has written to a `folder`, which the caller has reserved.

    Earlier releases kept no record. For their folders, `unrecorded` lists the command's files, as far as the
    results that are stored there prove them.
    """

    def __init__(self, folder: Path, command: str, unrecorded: Callable[[Path], Iterable[str]]) -> None:
        self.folder = folder
        self.command = command
        self._record = _read_record(folder / _RECORD)
        listed = self._record[command] if command in self._record else dict.fromkeys(unrecorded(folder))
        self._digests = {name: digest for name, digest in listed.items() if _is_file_in(folder, name)}

    @property
    def names(self) -> list[str]:
        """The names of the command's files that are still in the folder."""
        return sorted(self._digests)

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing any of `names` would replace something that the command did not write."""
        for name in names:
            if name not in self._digests and os.path.lexists(self.folder / name):
                raise FileExistsError(
                    f"{self.folder / name} is in the way, and wavebound replaces only files that it wrote "
                    "itself; move it, or choose another folder."
                )

    def check_new(self, what: str, names: Iterable[str], overwrite: bool) -> None:
        """Refuse before any work if the folder holds an earlier result, or if `names` are not free.

        `what` names the result in the message, as in "a map". With `overwrite`, an earlier one is allowed.
        """
        if self._digests and not overwrite:
            raise FileExistsError(
                f"{self.folder} holds {what} already; choose another folder, or pass --overwrite "
                "(overwrite=True in Python)."
            )
        self.check_free(names)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of the command's earlier ones."""
        outdated = list[str]()
        edited_copies = dict[str, str]()  # for each file that the user has edited, the name of its copy
        with replacing(self.folder, outdated) as staged:
            yield staged
            written: Digests = {file.name: _digest(file) for file in sorted(staged.iterdir())}
            self.check_free(written)
            for name, digest in self._digests.items():
                if not (self.folder / name).is_file():
                    continue
                if digest in (None, _digest(self.folder / name)):
                    outdated.append(name)
                elif name in written:
                    edited_copies[name] = _free_name(name, self.folder)
                    shutil.copy2(self.folder / name, staged / edited_copies[name])
            record = self._record | {self.command: written}
            document = {"format": _FORMAT, "version": _VERSION, "files": record}
            write_text(staged / _RECORD, json.dumps(document, indent=1) + "\n")
        self._record = record
        self._digests = written
        for name, copy in edited_copies.items():
            warnings.warn(
                f"{self.folder / name} had been changed, and that version is now {copy}.", stacklevel=1
            )


def starts_with(file: Path, text: str) -> bool:
    """Return whether `file` exists and starts with `text`."""
    with suppress(OSError), open(file, "rb") as stream:
        return stream.read(len(text.encode())) == text.encode()
    return False


def figure_files(*stems: str) -> list[str]:
    """List the files in which figures with these names are saved."""
    return [f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf")]


def _read_record(file: Path) -> dict[str, Digests]:
    """Return each command's files. A record that is missing or damaged lists none."""
    try:
        return {command: dict(files) for command, files in json.loads(file.read_bytes())["files"].items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _is_file_in(folder: Path, name: str) -> bool:
    """Return whether `name` is a file directly in `folder`, and not a path that leads elsewhere."""
    return Path(name).name == name and (folder / name).is_file()


def _digest(file: Path) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _free_name(name: str, folder: Path) -> str:
    """Return a name such as results.edited-1.csv that nothing in `folder` has."""
    names = (Path(name).with_stem(f"{Path(name).stem}.edited-{number}").name for number in count(1))
    return next(free for free in names if not os.path.lexists(folder / free))
