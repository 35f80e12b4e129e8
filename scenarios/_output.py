"""The one writer of output folders: one run at a time, and the old files or the new, never a mixture."""

import errno
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scenarios._files import PathLike, uninterrupted, write_text

_LOCK, _STAGING, _JOURNAL = ".wavebound-lock", ".wavebound-staging", "journal.json"


def _lock(descriptor: int) -> bool:
    """False if another holds the lock. The system lets go of it when its holder ends, however that is."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error is from a file system that has no locks
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextmanager
def reserved(out: PathLike) -> Iterator[Path]:
    """The folder `out`, for this run alone. It first completes any replacement that a kill cut short."""
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out={str(out)!r} is a file; pass a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / _LOCK
    with open(file, "ab") as lock:
        # A holder removes the file as it ends, and a lock on a removed file keeps nobody out.
        if not (
            _lock(lock.fileno()) and file.exists() and os.path.samestat(os.fstat(lock.fileno()), file.stat())
        ):
            raise FileExistsError(
                f"Another run is writing to {folder}; wait for it, or choose another folder."
            )
        try:
            _finish(folder, folder / _STAGING)
            yield folder
        finally:
            with suppress(OSError):
                file.unlink()


def recover(folder: Path) -> None:
    """Complete a replacement that a kill cut short, if there is one."""
    if (folder / _STAGING / _JOURNAL).exists():
        with reserved(folder):
            pass


@contextmanager
def replacing(folder: Path, outdated: Collection[str] = (), suffix: str = "") -> Iterator[Path]:
    """An empty folder to write into. Once all is written, its files take their places in `folder` together.

    The files there that `outdated` names by then go at the same time, and no other is touched. A caller that
    has not `reserved` the folder passes a `suffix` of its own for the staging folder.
    """
    staging = folder / (_STAGING + suffix)
    _finish(folder, staging)
    try:
        (staging / "new").mkdir(parents=True)
        (staging / "old").mkdir()
        yield staging / "new"
        new = sorted(os.listdir(staging / "new"))
        old = {name for name in (*outdated, *new) if (folder / name).is_file()}
        write_text(staging / _JOURNAL, json.dumps([sorted(old), new]))
    except BaseException as error:
        _discard(staging)
        if (
            isinstance(error, OSError)
            and error.filename is not None
            and staging in Path(error.filename).parents
        ):
            error.filename = str(folder / Path(error.filename).name)
        raise
    _finish(folder, staging)


def _finish(folder: Path, staging: Path) -> None:
    """Move the old files of the journal out, and then its new ones in. It may be repeated.

    If a move fails, as on a file that another program holds open, the old files return.
    """
    journal = staging / _JOURNAL
    with uninterrupted():
        old, new = json.loads(journal.read_bytes()) if journal.exists() else ([], [])
        moves = [(folder / Path(name).name, staging / "old" / Path(name).name) for name in old]
        moves += [(staging / "new" / Path(name).name, folder / Path(name).name) for name in new]
        made = list[tuple[Path, Path]]()
        try:
            for k, (source, target) in enumerate(moves):
                if source.exists() and not (k < len(old) and target.exists()):
                    os.replace(source, target)
                made += [(source, target)] * target.is_file()
        except OSError as error:
            for source, target in reversed(made):
                os.replace(target, source)
            _discard(staging)
            raise OSError(error.errno, error.strerror, str(folder / moves[k][0].name)) from error
        _discard(staging)


def _discard(staging: Path) -> None:
    with suppress(FileNotFoundError, NotADirectoryError):
        (staging / _JOURNAL).unlink()  # first, since it speaks of the rest
    shutil.rmtree(staging, ignore_errors=True)
