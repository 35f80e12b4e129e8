"""How samples are stored as bytes, and which integers are a converter's."""

import re
import warnings
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from scenarios._captures.capture import Reader
from waveforms._core import Array

_OTHER_NAMES = {
    "cf32": "fc32 cfile complex complex64",
    "cf64": "fc64 complex128",
    "ci32": "cs32 sc32",
    "ci16": "cs16 sc16 complex32s",
    "ci8": "cs8 sc8 complex16s",
    "cu16": "uc16 complex32u",
    "cu8": "uc8 complex16u",
}
_ALIASES = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_PIECE = 2**16


class Encoding(NamedTuple):
    """Numbers of type `part`: I then Q if `parts` is 2. An integer `zero` stands for no signal."""

    part: np.dtype
    parts: int
    zero: float

    @classmethod
    def of(cls, part: np.dtype, parts: int, *, symmetric: bool) -> "Encoding":
        """Unsigned samples rest at half of full scale, or with `symmetric` half a step under it."""
        return cls(part, parts, (part.kind == "u") * (2.0 ** (8 * part.itemsize - 1) - symmetric / 2))

    @property
    def width(self) -> int:
        """The bytes of one sample."""
        return self.parts * self.part.itemsize

    @property
    def full_scale(self) -> float:
        return 1 if self.part.kind == "f" else 2.0 ** (8 * self.part.itemsize - 1)

    def decode(self, values: Array) -> Array:
        """Flat parts as samples, with integers scaled to ±1."""
        values = values.astype(float)
        if self.part.kind != "f":
            values -= self.zero
            values *= 1 / self.full_scale
        return values.view(complex) if self.parts == 2 else values

    def encode(self, samples: Array) -> bytes:
        """Complex samples as I and Q."""
        values = samples.view(float)
        if self.part.kind != "f":
            limits = np.iinfo(self.part)
            values = np.clip(np.round(values * self.full_scale + self.zero), limits.min, limits.max)
        return values.astype(self.part).tobytes()


def encoding_named(name: str, *, symmetric: bool) -> Encoding | None:
    """That of a SigMF datatype or one of its other names, in any letter case; little-endian by default."""
    base, _, order = name.strip().lower().partition("_")
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))", _ALIASES.get(base, base))
    if not found or order not in ("", "le", "be"):
        return None
    part = np.dtype(f"{'>' if order == 'be' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")
    return Encoding.of(part, 1 + (found[1] == "c"), symmetric=symmetric)


@attrs.frozen(eq=False)
class StoredSamples:
    """The reader of one of `channels` interleaved in a file. Sample `starts[k]` is at byte `offsets[k]`."""

    path: Path
    encoding: Encoding
    offsets: tuple[int, ...] = (0,)
    starts: tuple[int, ...] = (0,)
    channel: int = 0
    channels: int = 1

    def __call__(self, start: int, count: int) -> Array:
        pieces, stop, parts = [], start + count, self.encoding.parts
        step, most = self.encoding.width * self.channels, max(1, 2**22 // self.channels)
        with open(self.path, "rb") as stream:
            while start < stop:
                k = bisect_right(self.starts, start) - 1
                end = min(stop, start + most, *self.starts[k + 1 : k + 2])
                stream.seek(self.offsets[k] + (start - self.starts[k]) * step)
                data = stream.read((end - start) * step)
                values = np.frombuffer(data, self.encoding.part, len(data) // step * self.channels * parts)
                pieces.append(values.reshape(-1, self.channels, parts)[:, self.channel].ravel())
                start = end
        return self.encoding.decode(np.concatenate(pieces))


def hint_at_signedness(name: str, samples: StoredSamples, length: int, remedy: str) -> None:
    """Read with the wrong sign, the small values that most of a recording has come out near full scale."""
    if samples.encoding.part.itemsize > 1 or length < 128:
        return
    count = min(length, 4096)
    starts = np.unique(np.linspace(0, length - count, 8).astype(int)).tolist()
    sizes = np.abs(np.concatenate([samples(start, count) for start in starts]).view(float))
    if np.mean(sizes > 0.75) > 0.4 and np.mean(sizes < 0.25) < 0.1:
        said, other = ("unsigned", "signed") if samples.encoding.zero else ("signed", "unsigned")
        datatype = "rc"[samples.encoding.parts - 1] + ("i8" if samples.encoding.zero else "u8")
        warnings.warn(
            f"{name} is read as {said} 8-bit samples, but few are small and many are near full scale: it "
            f"looks {other}. Unless it is heavily clipped, {remedy} {datatype}.",
            stacklevel=4,
        )


def as_typed(read: Reader, length: int, dtype: np.dtype) -> Reader:
    """The reader of an array that a .npy or .mat file declares as `dtype`, real or complex.

    Integers of 8 or 16 bits are a converter's, unless they are only a code of −1, 0 and 1.
    """
    if dtype.kind not in "iu" or dtype.itemsize > 2:
        return read
    pieces = (read(start, min(_PIECE, length - start)).astype(complex) for start in range(0, length, _PIECE))
    if all(np.abs(piece.view(float)).max(initial=0) <= 1 for piece in pieces):
        return read

    def scaled(start: int, count: int) -> Array:
        values = read(start, count)
        encoding = Encoding.of(dtype, 1 + np.iscomplexobj(values), symmetric=True)
        return encoding.decode(values.astype(complex).view(float) if encoding.parts == 2 else values)

    return scaled
