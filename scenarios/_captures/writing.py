"""Writing a frame for a radio or for MATLAB."""

import hashlib
import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scenarios._captures.encoding import encoding_named
from scenarios._captures.formats import format_of
from scenarios._captures.sigmf_sources import pair_of
from scenarios._captures.wav import write_wav
from scenarios._files import PathLike, atomic, shortened, write_text
from scenarios._mat import save_mat
from scenarios._output import replacing
from waveforms import Waveform
from waveforms._core import Array, checks

_MAT_VERSION = 1
_INTEGER_PEAK = 0.9  # of full scale, so that no integer sample is clipped


def write_frame(
    path: PathLike,
    waveform: Waveform,
    symbols: ArrayLike,
    *,
    format: str | None = None,
    peak: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write the samples of one frame, including its prefixes, and its symbols.

    A .mat file holds `samples`, `symbols` and `sample_rate`. With any other format, the symbols go into a
    second file, NAME.symbols.npy.

    Parameters
    ----------
    path : str or path-like
        The file to write. For SigMF, its name ends in .sigmf-meta or .sigmf-data, and both are written.
    waveform : Waveform
        The waveform that modulates the symbols.
    symbols : array_like, shape (frame_size,)
        The symbols of one frame.
    format : str, optional
        A format of `open_capture` that holds complex samples. By default the file's ending decides.
    peak : float, optional
        The largest magnitude after scaling, as a fraction of full scale from 0.001 to 1. By default, floats
        are not scaled (their mean power is 1), and integers peak at 0.9.
    overwrite : bool, default False
        Whether existing files may be replaced.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> import tempfile
    >>> from waveforms import OFDM
    >>> waveform = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = write_frame(f"{folder}/frame.cf32", waveform, np.ones(16))
    >>> [file.name for file in files]
    ['frame.cf32', 'frame.symbols.npy']
    """
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    path = Path(path)
    sent = checks.symbols(symbols, waveform.frame_size)
    if sent.size != waveform.frame_size:
        raise ValueError(f"symbols has shape {sent.shape}; pass one frame.")
    kind = format_of(path, format)
    samples = waveform.modulate(sent.ravel())
    if kind == "sigmf" and path.suffix.lower() not in (".sigmf-meta", ".sigmf-data"):
        raise ValueError(f"{path} is not one of a SigMF pair; end the name in .sigmf-meta.")
    encoding = encoding_named(kind, symmetric=True)  # None unless the format is raw
    if encoding and encoding.components == 1:
        raise ValueError(f"format={kind!r} is real, and a frame is complex; pass c{kind[1:]}.")
    if peak is None and encoding and encoding.dtype.kind != "f":
        peak = _INTEGER_PEAK
    if peak is not None:
        samples *= checks.real("peak", peak, 1e-3, 1) / np.abs(samples).max()

    files = list(pair_of(path)) if kind == "sigmf" else [path]
    if kind != "mat":
        files.append(path.with_suffix(".symbols.npy"))
    symbols_npy = io.BytesIO()
    np.save(symbols_npy, sent.ravel())
    for file in files:
        # The same frame in a second format shares the file of its symbols.
        if file.exists() and not overwrite and (file == path or not _holds(file, symbols_npy.getvalue())):
            raise FileExistsError(
                f"{file} exists; choose another name, or pass --overwrite (overwrite=True in Python)."
            )

    with replacing(path.parent, suffix=f"-{shortened(path.name)}") as staged:
        staged_files = [staged / file.name for file in files]
        if kind == "mat":
            _write_mat(staged_files[0], waveform, samples, sent.ravel())
        elif kind == "sigmf":
            _write_sigmf(staged_files[0], staged_files[1], waveform, samples)
        elif kind == "wav":
            write_wav(staged_files[0], samples, waveform.sample_rate)
        else:
            with atomic(staged_files[0]) as stream:
                if encoding:
                    stream.write(encoding.encode(samples))
                else:
                    np.save(stream, samples)
        if kind != "mat":
            with atomic(staged_files[-1]) as stream:
                stream.write(symbols_npy.getvalue())
    return files


def _holds(file: Path, content: bytes) -> bool:
    return file.stat().st_size == len(content) and file.read_bytes() == content


def _write_mat(path: Path, waveform: Waveform, samples: Array, symbols: Array) -> None:
    content = {"samples": samples, "symbols": symbols, "sample_rate": waveform.sample_rate}
    save_mat(path, {**content, "waveform": repr(waveform), "wavebound_format": _MAT_VERSION})


def _write_sigmf(meta: Path, data: Path, waveform: Waveform, samples: Array) -> None:
    try:
        from sigmf import SigMFFile
    except ImportError:
        raise ImportError(
            "Writing SigMF needs the sigmf package; install it with: pip install sigmf"
        ) from None
    payload = samples.astype("<c8").tobytes()
    global_fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": waveform.sample_rate,
        "core:description": repr(waveform),
        "core:sha512": hashlib.sha512(payload).hexdigest(),
    }
    recording = SigMFFile(global_info=global_fields)
    recording.add_capture(0)
    with atomic(data) as stream:
        stream.write(payload)
    write_text(meta, recording.dumps() + "\n")
