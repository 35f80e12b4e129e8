"""The one writer of output folders: one run at a time, and the old files or the new, never a mixture.

A run locks its folder and writes the new files into a staging folder. It then writes a journal, which lists
the files to move out and those to move in, and makes the moves. If it is killed before the journal exists,
the old files are untouched. If it is killed later, the next run finds the journal and finishes the moves.
"""

import errno
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from scenarios._files import PathLike, uninterrupted, write_text

_LOCK = ".wavebound-lock"
_STAGING = ".wavebound-staging"
_JOURNAL = "journal.json"
# How a file system says that it has no locks, as some network drives do.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def reserved(out: PathLike) -> Iterator[Path]:
    """Yield the folder `out`, locked for this run, after completing any replacement that was cut short.

    The operating system releases the lock when its holder ends, even if that is killed. On a file system
    without locks, the run goes ahead unlocked.
    """
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out={str(out)!r} is a file; pass a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    # A soft lock is the mere existence of the file, which a killed run would leave behind.
    lock = FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise FileExistsError(
            f"Another run is writing to {folder}; wait for it, or choose another folder."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        _finish(folder, folder / _STAGING)
        yield folder
    finally:
        # Removing the file is safe only while it is locked: filelock gives up a lock on a removed file.
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def recover(folder: Path) -> None:
    """Complete a replacement that was cut short, if there is one."""
    if (folder / _STAGING / _JOURNAL).exists():
        with reserved(folder):
            pass


@contextmanager
def replacing(folder: Path, outdated: Collection[str] = (), suffix: str = "") -> Iterator[Path]:
    """Yield an empty folder to write into. When the block ends, its files move into `folder` together.

    The files that `outdated` names by then are removed at the same time, and no other is touched. A caller
    that has not `reserved` the folder passes a `suffix` of its own for the staging folder.
    """
    staging = folder / (_STAGING + suffix)
    _finish(folder, staging)
    try:
        (staging / "new").mkdir(parents=True)
        (staging / "old").mkdir()
        yield staging / "new"
        new_names = sorted(os.listdir(staging / "new"))
        old_names = {name for name in (*outdated, *new_names) if (folder / name).is_file()}
        write_text(staging / _JOURNAL, json.dumps([sorted(old_names), new_names]))
    except BaseException as error:
        _discard(staging)
        if isinstance(error, OSError) and error.filename is not None:
            failed = Path(error.filename)
            if staging in failed.parents:  # name the file as the user knows it
                error.filename = str(folder / failed.name)
        raise
    _finish(folder, staging)


def _finish(folder: Path, staging: Path) -> None:
    """Make the moves that the journal lists, if there is one, and remove the staging folder."""
    journal = staging / _JOURNAL
    with uninterrupted():
        if journal.exists():
            old_names, new_names = json.loads(journal.read_bytes())
            _swap(folder, staging, old_names, new_names)
        _discard(staging)


def _swap(folder: Path, staging: Path, old_names: list[str], new_names: list[str]) -> None:
    """Move the old files out of `folder`, and then the new ones in. Moves already made are skipped.

    If a move fails, as on a file that another program holds open, the old files return.
    """
    moves_out = [(folder / Path(name).name, staging / "old" / Path(name).name) for name in old_names]
    moves_in = [(staging / "new" / Path(name).name, folder / Path(name).name) for name in new_names]
    completed = list[tuple[Path, Path]]()
    try:
        for source, target in moves_out + moves_in:
            # Once an old file is out, a file of its name in `folder` is the new one, and must stay.
            already_out = (source, target) in moves_out and target.exists()
            if source.exists() and not already_out:
                os.replace(source, target)
            if target.is_file():
                completed.append((source, target))
    except OSError as error:
        for origin, moved in reversed(completed):
            os.replace(moved, origin)
        _discard(staging)
        raise OSError(error.errno, error.strerror, str(folder / source.name)) from error


def _discard(staging: Path) -> None:
    """Remove the staging folder. The journal goes first, so that it never lists files that are gone."""
    with suppress(FileNotFoundError, NotADirectoryError):
        (staging / _JOURNAL).unlink()
    shutil.rmtree(staging, ignore_errors=True)
