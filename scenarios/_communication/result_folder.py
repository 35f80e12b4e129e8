"""The output folder of a trade-off or of a comparison, which the user need not give."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from scenarios._files import PathLike
from scenarios._output import reserved
from scenarios._record import OwnFiles
from scenarios._storage.block_files import remove_blocks
from scenarios._study.checkpoints import Checkpoints
from waveforms._core import checks


class ResultFolder:
    """One command's files in a folder, and the trials that it keeps there until they are written.

    Without a folder, every method does nothing.
    """

    def __init__(self, files: OwnFiles | None) -> None:
        self.files = files

    @classmethod
    @contextmanager
    def reserved(
        cls, out: PathLike | None, command: str, unrecorded: Callable[[Path], Iterable[str]]
    ) -> Iterator[Self]:
        """Lock the folder `out` for `command`. `unrecorded` is as for `OwnFiles`."""
        if out is None:
            yield cls(None)
            return
        with reserved(out) as folder:
            yield cls(OwnFiles(folder, command, unrecorded))

    @property
    def store(self) -> Checkpoints | None:
        """Where finished trials are kept."""
        return None if self.files is None else Checkpoints(_trials_folder(self.files))

    def check_new(self, what: str, names: Iterable[str], overwrite: bool) -> None:
        """Refuse an earlier `what` unless it is to be overwritten, and a user's files under `names`."""
        if self.files is not None:
            self.files.check_new(what, names, checks.flag("overwrite", overwrite))

    def write(self, writer: Callable[[Path], None]) -> None:
        """Replace the command's files by those that `writer` puts in an empty folder, and drop the trials."""
        if self.files is None:
            return
        with self.files.replacing() as staged:
            writer(staged)
        remove_blocks(_trials_folder(self.files))


def _trials_folder(files: OwnFiles) -> Path:
    return files.folder / f"{files.command}-checkpoints"
