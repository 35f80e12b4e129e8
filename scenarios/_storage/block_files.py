"""Telling our checkpoint files from anything else that a user keeps in their folder."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

_NAME = r"[0-9a-f]{16}-\d+-\d+\.npz"
_UNFINISHED = rf"\.{_NAME}\.[0-9a-f]{{8}}\.partial"  # what a killed run leaves


def block_files(folder: Path) -> list[Path]:
    """List the blocks of trials in `folder`. Each is its own record, since it holds its format version."""
    return [
        file for file in sorted(folder.glob("*.npz")) if re.fullmatch(_NAME, file.name) and _is_block(file)
    ]


def _is_block(file: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return {"version.npy", "notes.npy"} <= set(archive.namelist())
    return False


def remove_unfinished(folder: Path) -> None:
    """Remove the blocks that a killed run had begun to write."""
    for file in folder.glob(".*.partial"):
        if re.fullmatch(_UNFINISHED, file.name):
            file.unlink()


def remove_blocks(folder: Path) -> None:
    """Remove the blocks in `folder`, and then the folder itself if nothing else is in it."""
    remove_unfinished(folder)
    for file in block_files(folder):
        file.unlink()
    with suppress(OSError):
        folder.rmdir()
