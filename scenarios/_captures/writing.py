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
_INTEGER_PEAK = 0.9


def write_frame(
    path: PathLike,
    waveform: Waveform,
    symbols: ArrayLike,
    *,
    format: str | None = None,
    peak: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write one frame's samples, prefixes included, and its symbols. Returns the files written.

    A .mat file holds `samples`, `symbols` and `sample_rate`. With any other format of
    `open_capture`, the symbols go beside it, in NAME.symbols.npy.

    Parameters
    ----------
    peak : scale the largest magnitude to this share of full scale. By default floats are not
        scaled (mean power 1), and integers peak at 0.9.
    """
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    path, sent = Path(path), checks.symbols(symbols, waveform.frame_size)
    if sent.size != waveform.frame_size:
        raise ValueError(f"symbols has shape {sent.shape}; pass one frame.")
    kind, samples = format_of(path, format), waveform.modulate(sent.ravel())
    if kind == "sigmf" and path.suffix.lower() not in (".sigmf-meta", ".sigmf-data"):
        raise ValueError(f"{path} is not one of a SigMF pair; end the name in .sigmf-meta.")
    raw = encoding_named(kind, symmetric=True)
    if raw and raw.parts == 1:
        raise ValueError(f"format={kind!r} is real, and a frame is complex; pass c{kind[1:]}.")
    if peak is not None or (raw and raw.part.kind != "f"):
        samples *= (
            checks.real("peak", _INTEGER_PEAK if peak is None else peak, 1e-3, 1) / np.abs(samples).max()
        )
    files = (
        [path]
        if kind == "mat"
        else [*(pair_of(path) if kind == "sigmf" else [path]), path.with_suffix(".symbols.npy")]
    )
    stored = io.BytesIO()
    np.save(stored, sent.ravel())
    for file in files:
        # The same frame in a second format shares its symbols' file.
        if file.exists() and not overwrite and (file == path or not _holds(file, stored.getvalue())):
            raise FileExistsError(
                f"{file} exists; choose another name, or pass --overwrite (overwrite=True in Python)."
            )
    with replacing(path.parent, suffix=f"-{shortened(path.name)}") as staged:
        new = [staged / file.name for file in files]
        if kind == "mat":
            _write_mat(new[0], waveform, samples, sent.ravel())
        elif kind == "sigmf":
            _write_sigmf(new[0], new[1], waveform, samples)
        elif kind == "wav":
            write_wav(new[0], samples, waveform.sample_rate)
        else:
            with atomic(new[0]) as stream:
                stream.write(raw.encode(samples)) if raw else np.save(stream, samples)
        if kind != "mat":
            with atomic(new[-1]) as stream:
                stream.write(stored.getvalue())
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
    about = {
        "core:datatype": "cf32_le",
        "core:sample_rate": waveform.sample_rate,
        "core:description": repr(waveform),
        "core:sha512": hashlib.sha512(payload).hexdigest(),
    }
    recording = SigMFFile(global_info=about)
    recording.add_capture(0)
    with atomic(data) as stream:
        stream.write(payload)
    write_text(meta, recording.dumps() + "\n")
