"""How samples are stored as bytes, and how the integers of a converter are scaled to ±1."""

import re
import warnings
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from scenarios._captures.capture import Reader
from waveforms._core import Array

# For each SigMF datatype, the names and file endings that other programs give it.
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
_SCAN_SAMPLES = 2**16  # the samples held in memory at once while a whole array is scanned
_MAX_READ_SAMPLES = 2**22  # the samples of all channels in one read, so that many channels need little memory


class Encoding(NamedTuple):
    """The way in which one sample is stored.

    Attributes
    ----------
    dtype : numpy.dtype
        The type of each stored number, with its byte order.
    components : int
        The numbers per sample: 1 for a real sample, and 2 for I followed by Q.
    zero : float
        The stored value that stands for no signal.
    """

    dtype: np.dtype
    components: int
    zero: float

    @classmethod
    def of(cls, dtype: np.dtype, components: int, *, symmetric: bool) -> "Encoding":
        """Choose the zero level. For unsigned 8-bit samples it is 128, or 127.5 if `symmetric`."""
        if dtype.kind != "u":
            return cls(dtype, components, 0.0)
        middle = 2.0 ** (8 * dtype.itemsize - 1)
        return cls(dtype, components, middle - 0.5 if symmetric else middle)

    @property
    def width(self) -> int:
        """The number of bytes per sample."""
        return self.components * self.dtype.itemsize

    @property
    def full_scale(self) -> float:
        """The distance from `zero` that stands for an amplitude of 1."""
        return 1 if self.dtype.kind == "f" else 2.0 ** (8 * self.dtype.itemsize - 1)

    def decode(self, values: Array) -> Array:
        """Turn a flat array of stored numbers into samples, with integers scaled to ±1."""
        values = values.astype(float)
        if self.dtype.kind != "f":
            values -= self.zero
            values *= 1 / self.full_scale
        return values.view(complex) if self.components == 2 else values

    def encode(self, samples: Array) -> bytes:
        """Turn complex samples into interleaved I and Q. Integers are rounded and clipped."""
        values = samples.view(float)
        if self.dtype.kind != "f":
            limits = np.iinfo(self.dtype)
            values = np.clip(np.round(values * self.full_scale + self.zero), limits.min, limits.max)
        return values.astype(self.dtype).tobytes()


def encoding_named(name: str, *, symmetric: bool) -> Encoding | None:
    """Return the encoding of a SigMF datatype or of one of its other names, or None if `name` is neither.

    Letter case does not matter, and the byte order is little-endian unless the name ends in "_be".
    """
    base, _, order = name.strip().lower().partition("_")
    datatype = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))", _ALIASES.get(base, base))
    if not datatype or order not in ("", "le", "be"):
        return None
    complex_or_real, number_type = datatype.groups()
    byte_order = ">" if order == "be" else "<"
    n_bytes = int(number_type[1:]) // 8
    dtype = np.dtype(f"{byte_order}{number_type[0]}{n_bytes}")
    return Encoding.of(dtype, 2 if complex_or_real == "c" else 1, symmetric=symmetric)


@attrs.frozen(eq=False)
class StoredSamples:
    """The reader of one `channel` of a file in which `channels` are interleaved.

    Headers may lie between the file's segments. Segment k begins with sample `starts[k]`, at byte
    `offsets[k]`.
    """

    path: Path
    encoding: Encoding
    offsets: tuple[int, ...] = (0,)
    starts: tuple[int, ...] = (0,)
    channel: int = 0
    channels: int = 1

    def __call__(self, start: int, count: int) -> Array:
        stop = start + count
        components = self.encoding.components
        stride = self.encoding.width * self.channels  # the bytes from one sample to the next
        max_count = max(1, _MAX_READ_SAMPLES // self.channels)
        pieces = []
        with open(self.path, "rb") as stream:
            while start < stop:
                segment = bisect_right(self.starts, start) - 1
                end = min(stop, start + max_count)
                if segment + 1 < len(self.starts):
                    end = min(end, self.starts[segment + 1])
                stream.seek(self.offsets[segment] + (start - self.starts[segment]) * stride)
                data = stream.read((end - start) * stride)
                n_values = len(data) // stride * self.channels * components
                values = np.frombuffer(data, self.encoding.dtype, n_values)
                pieces.append(values.reshape(-1, self.channels, components)[:, self.channel].ravel())
                start = end
        return self.encoding.decode(np.concatenate(pieces))


def hint_at_signedness(name: str, samples: StoredSamples, length: int, remedy: str) -> None:
    """Warn if 8-bit samples seem to be read as signed when they are unsigned, or the reverse.

    Most values of a recording are small, and with the wrong signedness they come out near full scale. The
    test reads eight pieces, spread evenly over the `length` samples.
    """
    encoding = samples.encoding
    if encoding.dtype.itemsize > 1 or length < 128:
        return
    count = min(length, 4096)
    starts = np.unique(np.linspace(0, length - count, 8).astype(int)).tolist()
    magnitudes = np.abs(np.concatenate([samples(start, count) for start in starts]).view(float))
    many_are_large = np.mean(magnitudes > 0.75) > 0.4
    few_are_small = np.mean(magnitudes < 0.25) < 0.1
    if many_are_large and few_are_small:
        is_unsigned = encoding.dtype.kind == "u"
        stated = "unsigned" if is_unsigned else "signed"
        likely = "signed" if is_unsigned else "unsigned"
        datatype = ("c" if encoding.components == 2 else "r") + ("i8" if is_unsigned else "u8")
        warnings.warn(
            f"{name} is read as {stated} 8-bit samples, but few are small and many are near full scale: it "
            f"looks {likely}. Unless it is heavily clipped, {remedy} {datatype}.",
            stacklevel=4,
        )


def scale_if_integers(read: Reader, length: int, dtype: np.dtype) -> Reader:
    """Return the reader of a real or complex array that a .npy or .mat file declares as `dtype`.

    Integers of 8 or 16 bits are taken to come from a converter, and are scaled to ±1. The exception is an
    array of only −1, 0 and 1, which is taken to be a code.
    """
    if dtype.kind not in "iu" or dtype.itemsize > 2 or _is_code(read, length):
        return read

    def read_scaled(start: int, count: int) -> Array:
        values = read(start, count)
        if np.iscomplexobj(values):
            return Encoding.of(dtype, 2, symmetric=True).decode(values.astype(complex).view(float))
        return Encoding.of(dtype, 1, symmetric=True).decode(values)

    return read_scaled


def _is_code(read: Reader, length: int) -> bool:
    """Return whether every I and Q of an array of integers is −1, 0 or 1."""
    for start in range(0, length, _SCAN_SAMPLES):
        samples = read(start, min(_SCAN_SAMPLES, length - start)).astype(complex)
        if not np.all(np.abs(samples.view(float)) <= 1):
            return False
    return True
