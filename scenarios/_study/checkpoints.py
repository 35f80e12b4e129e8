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

VERSION = 4


class Checkpoints:
    """Blocks go to the first of `folders`, and are looked for in each.

    Studies can share a folder, since a block's name holds its job's fingerprint, `key`. `outdated` gathers
    the keys of blocks that were passed over because a correction may change them.
    """

    def __init__(self, *folders: Path) -> None:
        self.folders, self.outdated = folders, set[str]()

    def _paths(self, key: str, span: Span) -> list[Path]:
        return [folder / f"{key}-{span.start}-{span.trials}.npz" for folder in self.folders]

    def save(self, key: str, span: Span, block: Block) -> None:
        path = self._paths(key, span)[0]
        arrays: dict[str, Any] = {**block.arrays, "notes": np.array(block.notes, str)}
        with atomic(path) as stream:
            np.savez(stream, version=VERSION, name=path.stem, **arrays)

    def load(self, key: str, span: Span, job: Job, fields: Mapping[str, Field]) -> Block | None:
        """The block, with the job's `fields`; or None if it is missing, damaged or outdated."""
        try:
            path = next(filter(Path.exists, self._paths(key, span)))
            stored = _read(path)
            version = int(stored["version"])
            if version <= VERSION:
                if version in range(1, VERSION) and not still_right(job, version):
                    self.outdated.add(key)
                    return None
                if version < 1 or (version > 1 and stored["name"] != path.stem):
                    return None
                if version < VERSION:
                    stored = upgraded(stored, job, version)
                block = Block({name: stored[name] for name in fields}, tuple(map(str, stored["notes"])))
                return block if block.fits(fields, span) else None
        except Exception:  # zip, zlib and numpy each answer damage with errors of many kinds
            return None
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}; upgrade wavebound."
        )


def _read(path: Path) -> dict[str, Array]:
    with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
        if stored.zip.testzip() is not None:  # numpy may stop reading before a checksum is tested
            raise ValueError(f"{path} fails its checksum")
        return dict(stored)
