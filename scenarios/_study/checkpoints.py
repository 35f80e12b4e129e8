"""Finished blocks on disk, one .npz file each, named after all that decides their content."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios._files import atomic
from scenarios._study.blocks import Block, Field, Span
from scenarios._study.earlier_versions import still_right, upgraded
from scenarios._study.trials import Job
from waveforms._core import Array

VERSION = 5


class Checkpoints:
    """A store of blocks, which are saved in the first of `folders` and are looked for in all.

    Studies can share a folder, since a block's name holds its job's fingerprint, `key`. `outdated` gathers
    the keys of blocks that were passed over because a correction may change them.
    """

    def __init__(self, *folders: Path) -> None:
        self.folders = folders
        self.outdated: set[str] = set()

    def _paths(self, key: str, span: Span) -> list[Path]:
        return [folder / f"{key}-{span.start}-{span.trials}.npz" for folder in self.folders]

    def save(self, key: str, span: Span, block: Block) -> None:
        """Write the `block` of the trials `span`. An interruption leaves no damaged file."""
        path = self._paths(key, span)[0]
        arrays: dict[str, Any] = {**block.arrays, "notes": np.array(block.notes, str)}
        with atomic(path) as stream:
            np.savez(stream, version=VERSION, name=path.stem, **arrays)

    def load(self, key: str, span: Span, job: Job, fields: Mapping[str, Field]) -> Block | None:
        """Return the block, with the job's `fields`, or None if it is missing, damaged or outdated."""
        try:
            path = next(filter(Path.exists, self._paths(key, span)))
            stored = _read(path)
            version = int(stored["version"])
            if version < 1:
                return None
            if version < VERSION and not still_right(job, version):
                self.outdated.add(key)
                return None
            if version <= VERSION:
                return _as_block(stored, path, span, job, fields)
        except Exception:  # zip, zlib and numpy each answer damage with errors of many kinds
            return None
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}; upgrade wavebound."
        )


def _as_block(
    stored: dict[str, Array], path: Path, span: Span, job: Job, fields: Mapping[str, Field]
) -> Block | None:
    """Return the arrays `stored` at `path` as a block, or None if they are not those of `span` and `job`."""
    version = int(stored["version"])
    if version > 1 and stored["name"] != path.stem:  # the file was renamed; version 1 stored no name
        return None
    if version < VERSION:
        stored = upgraded(stored, job, version)
    block = Block({name: stored[name] for name in fields}, tuple(map(str, stored["notes"])))
    return block if block.fits(fields, span) else None


def _read(path: Path) -> dict[str, Array]:
    with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
        if stored.zip.testzip() is not None:  # numpy may stop reading before a checksum is tested
            raise ValueError(f"{path} fails its checksum")
        return dict(stored)
