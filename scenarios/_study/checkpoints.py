"""Finished blocks on disk, one .npz file each, named after all that decides their content."""

from pathlib import Path

import attrs
import numpy as np

from scenarios._files import PathLike, atomic
from scenarios._study.blocks import Block, Span
from scenarios._study.first_version import still_right, upgraded
from scenarios._study.trials import Job
from waveforms._core import Array, model_of

VERSION = 2


class Checkpoints:
    """A folder of blocks. Studies can share one, since a block's name holds its job's fingerprint, `key`.

    `outdated` gathers the keys of blocks that were passed over because a correction may change them.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder, self.outdated = Path(folder), set[str]()

    def _path(self, key: str, span: Span) -> Path:
        return self.folder / f"{key}-{span.start}-{span.trials}.npz"

    def save(self, key: str, span: Span, block: Block) -> None:
        path, arrays = self._path(key, span), attrs.asdict(block, recurse=False)
        arrays["notes"] = np.array(block.notes, str)
        with atomic(path) as stream:
            np.savez(stream, version=VERSION, name=path.stem, **arrays)

    def load(self, key: str, span: Span, job: Job) -> Block | None:
        """The block; or None if it is missing, damaged or outdated, and so has to be run."""
        path = self._path(key, span)
        try:
            stored = _read(path)
            version = int(stored.pop("version"))
            if version <= VERSION:
                notes = tuple(map(str, stored.pop("notes")))
                if version == 1 and not still_right(job):
                    self.outdated.add(key)
                    return None
                if version == 1:
                    stored = upgraded(stored, job)
                elif version != VERSION or stored.pop("name") != path.stem:
                    return None
                block = Block(**stored, notes=notes)
                return block if _fits(block, span, job) else None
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


def _fits(block: Block, span: Span, job: Job) -> bool:
    """Whether every array has the shape and the kind of number that the job gives it."""
    curves, count = (len(job.estimators), len(job.snr_db)), block.hit.shape[-1]
    trials, places = (*curves, span.trials), (count, len(model_of(job.link).names))
    wanted = {
        "errors": ((*trials, *places), "f"),
        "hit": ((*trials, count), "b"),
        "converged": (trials, "b"),
        "false_alarm": (trials, "b"),
        "edges": ((*curves, *places), "f"),
        "channel_errors": (curves, "f"),
        "variances": ((len(job.knowns), span.trials, *places), "f"),
        "slots": (curves[:1], "i"),
        "detecting": (curves[:1], "b"),
    }
    return all(
        (getattr(block, name).shape, getattr(block, name).dtype.kind) == each for name, each in wanted.items()
    )
