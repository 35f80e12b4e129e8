"""Opening a recording in any of the formats."""

import warnings
from pathlib import Path
from tokenize import TokenError

import attrs
import numpy as np

from scenarios._captures.capture import Capture, vector_length
from scenarios._captures.encoding import Encoding, StoredSamples, as_typed, encoding_named, hint_at_signedness
from scenarios._captures.formats import format_of, header_of, not_raw
from scenarios._captures.matlab import open_mat
from scenarios._captures.sigmf_files import open_sigmf
from scenarios._captures.wav import open_wav
from scenarios._files import PathLike
from waveforms._core import Array, checks


def open_capture(
    path: PathLike,
    *,
    sample_rate: float | None = None,
    format: str | None = None,
    variable: str | None = None,
    recording: str | None = None,
    channel: int | None = None,
) -> Capture:
    """Open SigMF, .npy, .mat, WAV or raw interleaved IQ, to be read a piece at a time.

    Parameters
    ----------
    sample_rate : in hertz, for a file that does not state it.
    format : "sigmf", "npy", "mat", "wav", or a raw datatype such as "cf32", "ci16" or "cu8"; by default
        the file's ending.
    variable : the samples in a .mat file that holds several arrays: "rx", "rec.iq", or "I,Q" for two.
    recording : the name of one in a SigMF archive that holds several.
    channel : the index, from 0, of one in a SigMF or WAV file that interleaves several.
    """
    path = Path(path)
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty; record or copy it again.")
    header = header_of(path)
    kind = format_of(path, format, header)
    for name, value, kinds, files in (
        ("variable", variable, ("mat",), ".mat files"),
        ("recording", recording, ("sigmf",), "SigMF archives"),
        ("channel", channel or None, ("sigmf", "wav"), "SigMF and WAV files"),
    ):
        if value is not None and kind not in kinds:
            raise ValueError(f"{name}={value!r} is for {files}, and {path} is {kind}; leave it out.")
    if encoding := encoding_named(kind, symmetric=True):
        if header is not None:
            raise not_raw(path, header)
        capture = _open_raw(path, kind, encoding)
    elif kind == "sigmf":
        capture = open_sigmf(path, recording, channel)
    elif kind == "mat":
        capture = open_mat(path, variable)
    else:
        capture = open_wav(path, channel) if kind == "wav" else _open_npy(path)
    return with_rate(capture, sample_rate)


def with_rate(capture: Capture, sample_rate: float | None) -> Capture:
    """`capture` at `sample_rate`, unless it states another."""
    if sample_rate is None:
        return capture
    rate = checks.positive("sample_rate", sample_rate)
    if capture.sample_rate is None:
        return attrs.evolve(capture, sample_rate=rate)
    if abs(rate / capture.sample_rate - 1) > 1e-6:
        raise ValueError(
            f"{capture.name} states a sample rate of {capture.sample_rate:.9g} Hz, not "
            f"sample_rate={rate:.9g}; leave sample_rate out, or resample."
        )
    return capture


def _open_raw(path: Path, kind: str, encoding: Encoding) -> Capture:
    size, samples = path.stat().st_size, StoredSamples(path, encoding)
    if size % encoding.width:
        raise ValueError(
            f"{path} has {size} bytes, not a whole number of {encoding.width}-byte {kind} samples: it is "
            "truncated or in another format; copy it again, or pass --format."
        )
    hint_at_signedness(str(path), samples, size // encoding.width, "pass the format")
    return Capture(str(path), size // encoding.width, None, samples)


def _open_npy(path: Path) -> Capture:
    headers = np.lib.format
    try:
        with open(path, "rb") as stream, warnings.catch_warnings(action="ignore"):
            old = headers.read_magic(stream) == (1, 0)
            shape, _, dtype = (headers.read_array_header_1_0 if old else headers.read_array_header_2_0)(
                stream
            )
            offset = stream.tell()
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise ValueError(
            f"{path} is truncated or not a .npy file ({error}); save it with numpy.save."
        ) from None
    length, stored = vector_length(str(path), shape, dtype.kind), path.stat().st_size - offset
    if stored < length * dtype.itemsize:
        raise ValueError(
            f"{path} is truncated: it holds {stored // dtype.itemsize} of {length} samples; copy it again."
        )
    if stored > length * dtype.itemsize:
        warnings.warn(
            f"{path} has {stored - length * dtype.itemsize} bytes after its {length} samples, which are not "
            "read: it is damaged, or several arrays were saved to it. Save one array to a file.",
            stacklevel=3,
        )

    def read(start: int, count: int) -> Array:
        return np.fromfile(path, dtype, count, offset=offset + start * dtype.itemsize)

    return Capture(str(path), length, None, as_typed(read, length, dtype))
