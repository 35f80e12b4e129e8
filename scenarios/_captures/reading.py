"""Opening a recording in any of the formats."""

import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import attrs
import numpy as np

from scenarios._captures.capture import Capture, in_memory, to_unit_scale, vector_length
from scenarios._captures.sigmf_files import SIGMF_ENDINGS, open_sigmf
from scenarios._files import PathLike
from waveforms._core import Array, checks

RAW = {"cf32": "<f4", "cfile": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
FORMATS = ("sigmf", "npy", "mat", *RAW)
MAX_MAT_SAMPLES = 2**25
_RATE_NAMES = ("sample_rate", "samplerate", "sampling_rate", "samp_rate", "fs")


def format_of(path: Path, format: str | None) -> str:
    """The format named, or else the one that the file's ending implies."""
    if format is not None:
        return checks.choice("format", str(format).lower().removesuffix("_le"), FORMATS)
    ending = "sigmf" if path.name.lower().endswith(SIGMF_ENDINGS) else path.suffix[1:].lower()
    if ending not in FORMATS:
        raise ValueError(
            f"{path} has no ending that names its format; pass --format (format= in Python), one of "
            f"{', '.join(FORMATS)}."
        )
    return ending


def open_capture(
    path: PathLike,
    *,
    sample_rate: float | None = None,
    format: str | None = None,
    variable: str | None = None,
) -> Capture:
    """Open SigMF, .npy, .mat, or raw interleaved little-endian IQ. Only .mat is read into memory.

    Parameters
    ----------
    sample_rate : in hertz, for a file that does not state it.
    format : "sigmf", "npy", "mat", "cf32", "cfile", "cf64", "ci16", "ci8" or "cu8"; by default the ending.
    variable : the samples' name in a .mat file that holds several vectors.
    """
    path = Path(path)
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty; record or copy it again.")
    kind = format_of(path, format)
    if variable is not None and kind != "mat":
        raise ValueError(f"variable={variable!r} is for .mat files, and {path} is {kind}; leave it out.")
    if kind in RAW:
        capture = _open_raw(path, kind)
    else:
        capture = (
            _open_mat(path, variable)
            if kind == "mat"
            else {"sigmf": open_sigmf, "npy": _open_npy}[kind](path)
        )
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


def _open_raw(path: Path, kind: str) -> Capture:
    dtype, size = np.dtype(RAW[kind]), path.stat().st_size
    width = 2 * dtype.itemsize
    if size % width:
        raise ValueError(
            f"{path} has {size} bytes, not a whole number of {width}-byte {kind} samples: it is truncated or "
            "in another format; copy it again, or pass --format."
        )

    def read(start: int, count: int) -> Array:
        parts = np.fromfile(path, dtype, 2 * count, offset=start * width)
        return to_unit_scale(parts[: len(parts) // 2 * 2]).astype(float, copy=False).view(complex)

    return Capture(str(path), size // width, None, read)


def _open_npy(path: Path) -> Capture:
    headers = np.lib.format
    try:
        with open(path, "rb") as stream:
            old = headers.read_magic(stream) == (1, 0)
            shape, _, dtype = (headers.read_array_header_1_0 if old else headers.read_array_header_2_0)(
                stream
            )
            offset = stream.tell()
    except (ValueError, SyntaxError, TokenError) as error:
        raise ValueError(
            f"{path} is truncated or not a .npy file ({error}); save it with numpy.save."
        ) from None
    length, stored = vector_length(str(path), shape, dtype.kind), path.stat().st_size - offset
    if stored < length * dtype.itemsize:
        raise ValueError(
            f"{path} is truncated: it holds {stored // dtype.itemsize} of {length} samples; copy it again."
        )

    def read(start: int, count: int) -> Array:
        return to_unit_scale(np.fromfile(path, dtype, count, offset=offset + start * dtype.itemsize))

    return Capture(str(path), length, None, read)


def _open_mat(path: Path, variable: str | None) -> Capture:
    from scipy.io import loadmat, matlab, whosmat

    def attempt(function: Any, **options: Any) -> Any:
        try:
            with open(path, "rb") as stream:
                return function(stream, **options)
        except (matlab.MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
            raise ValueError(
                f"{path} is truncated or not a MATLAB file ({error}); copy or save it again."
            ) from None

    if attempt(matlab.matfile_version)[0] == 2:
        raise ValueError(
            f"{path} is a MATLAB v7.3 (HDF5) file, which is not read; save it again with save(file, name, "
            "'-v7')."
        )
    numeric = {
        name: int(np.prod(shape))
        for name, shape, kind in attempt(whosmat)
        if kind in ("double", "single") or "int" in kind
    }
    vectors = [name for name, size in numeric.items() if size > 1]
    if variable is None and "wavebound_format" in numeric:
        variable = "samples"
    if variable is None and len(vectors) != 1:
        held = (
            f"several arrays ({', '.join(vectors)}), so the variable is ambiguous"
            if vectors
            else "no numeric array"
        )
        raise ValueError(
            f"{path} holds {held}; name the samples with --variable or --reference-variable (variable= in "
            "Python)."
        )
    name = vectors[0] if variable is None else checks.choice("variable", variable, vectors)
    remedy = "a .mat file has to be read whole, so write it as raw IQ (fwrite), .npy or SigMF"
    checks.size_limit(f"The length of {name} in {path}", numeric[name], MAX_MAT_SAMPLES, remedy)
    rate_names = [each for each, size in numeric.items() if size == 1 and each.lower() in _RATE_NAMES]
    content = attempt(loadmat, variable_names=[name, *rate_names])
    rates = {checks.positive(f"{path}: {each}", content[each].item()) for each in rate_names}
    if len(rates) > 1:
        raise ValueError(f"{path} gives different sample rates in {' and '.join(rate_names)}; keep one.")
    return in_memory(f"{path} ({name})", content[name], rates.pop() if rates else None)
