"""Opening a recording in any of the formats."""

import warnings
from pathlib import Path
from tokenize import TokenError

import attrs
import numpy as np

from scenarios._captures.capture import Capture, vector_length
from scenarios._captures.encoding import (
    Encoding,
    StoredSamples,
    encoding_named,
    hint_at_signedness,
    scale_if_integers,
)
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
    path : str or path-like
        The file. For a SigMF pair, either of the two files.
    sample_rate : float, optional
        The sample rate in hertz, for a file that does not state it. It must agree with a stated rate.
    format : str, optional
        One of "sigmf", "npy", "mat" and "wav", or a raw datatype such as "cf32", "ci16" or "cu8". By default
        the file's ending decides, and then its first bytes.
    variable : str, optional
        The name of the samples in a .mat file that holds several arrays, such as "rx" or "rec.iq". Separate
        arrays of I and Q are named as "I,Q".
    recording : str, optional
        The name of the recording, in a SigMF archive that holds several.
    channel : int, optional
        The index of the channel, from 0, in a SigMF or WAV file that interleaves several.

    Returns
    -------
    Capture
        The recording, whose `read` method returns its samples.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.ones(1000, np.complex64).tofile(f"{folder}/rx.cf32")
    ...     capture = open_capture(f"{folder}/rx.cf32", sample_rate=2e6)
    >>> capture.n_samples, capture.sample_rate
    (1000, 2000000.0)
    """
    path = Path(path)
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty; record or copy it again.")
    header = header_of(path)
    kind = format_of(path, format, header)
    for option, value, kinds, description in (
        ("variable", variable, ("mat",), ".mat files"),
        ("recording", recording, ("sigmf",), "SigMF archives"),
        ("channel", channel or None, ("sigmf", "wav"), "SigMF and WAV files"),
    ):
        if value is not None and kind not in kinds:
            raise ValueError(f"{option}={value!r} is for {description}, and {path} is {kind}; leave it out.")
    encoding = encoding_named(kind, symmetric=True)
    if encoding is not None:
        if header is not None:
            raise not_raw(path, header)
        capture = _open_raw(path, kind, encoding)
    elif kind == "sigmf":
        capture = open_sigmf(path, recording, channel)
    elif kind == "mat":
        capture = open_mat(path, variable)
    elif kind == "wav":
        capture = open_wav(path, channel)
    else:
        capture = _open_npy(path)
    return with_rate(capture, sample_rate)


def with_rate(capture: Capture, sample_rate: float | None) -> Capture:
    """Return `capture` with `sample_rate`, if one is given. Refuse a rate that contradicts the file."""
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
    """Open a file that holds only samples, of the datatype `kind`."""
    size = path.stat().st_size
    if size % encoding.width:
        raise ValueError(
            f"{path} has {size} bytes, not a whole number of {encoding.width}-byte {kind} samples: it is "
            "truncated or in another format; copy it again, or pass --format."
        )
    n_samples = size // encoding.width
    samples = StoredSamples(path, encoding)
    hint_at_signedness(str(path), samples, n_samples, "pass the format")
    return Capture(str(path), n_samples, None, samples)


def _open_npy(path: Path) -> Capture:
    """Open a .npy file by its header, without loading the array."""
    try:
        with open(path, "rb") as stream, warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            offset = stream.tell()
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise ValueError(
            f"{path} is truncated or not a .npy file ({error}); save it with numpy.save."
        ) from None
    length = vector_length(str(path), shape, dtype.kind)
    stored_bytes = path.stat().st_size - offset
    extra_bytes = stored_bytes - length * dtype.itemsize
    if extra_bytes < 0:
        raise ValueError(
            f"{path} is truncated: it holds {stored_bytes // dtype.itemsize} of {length} samples; "
            "copy it again."
        )
    if extra_bytes > 0:
        warnings.warn(
            f"{path} has {extra_bytes} bytes after its {length} samples, which are not "
            "read: it is damaged, or several arrays were saved to it. Save one array per file.",
            stacklevel=3,
        )

    def read(start: int, count: int) -> Array:
        return np.fromfile(path, dtype, count, offset=offset + start * dtype.itemsize)

    return Capture(str(path), length, None, scale_if_integers(read, length, dtype))
