"""Finished blocks on disk, one .npz file each, named after all that decides their content."""

import zipfile
from pathlib import Path

import attrs
import numpy as np

from scenarios._files import PathLike, atomic
from scenarios._study.trials import Block

VERSION = 1
_ARRAYS = tuple(field.name for field in attrs.fields(Block) if field.name != "notes")


class Checkpoints:
    """A folder of blocks. Studies can share one, since a block's name holds its job's fingerprint."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    def _path(self, job: str, start: int, trials: int) -> Path:
        return self.folder / f"{job}-{start}-{trials}.npz"

    def save(self, job: str, start: int, block: Block) -> None:
        arrays = {name: getattr(block, name) for name in _ARRAYS}
        with atomic(self._path(job, start, len(block.variances))) as stream:
            np.savez(stream, version=VERSION, notes=np.array(block.notes, str), **arrays)

    def load(self, job: str, start: int, trials: int) -> Block | None:
        """The block; or None if it is missing or damaged, and so has to be run."""
        path = self._path(job, start, trials)
        try:
            with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
                version = int(stored["version"])
                if version == VERSION:
                    block = Block(
                        notes=tuple(stored["notes"].tolist()), **{name: stored[name] for name in _ARRAYS}
                    )
                    return block if len(block.variances) == trials else None
        except (OSError, ValueError, KeyError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile):
            return None
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}; upgrade wavebound."
        )
