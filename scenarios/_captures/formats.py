"""Which format a file has: by name, by ending, or by its first bytes."""

import re
from pathlib import Path
from typing import NamedTuple

from scenarios._captures.encoding import encoding_named
from waveforms._core import checks

_CONTAINERS = {"sigmf": "sigmf", "npy": "npy", "mat": "mat", "wav": "wav", "wave": "wav", "rf64": "wav"}
_USUAL_FORMATS = "sigmf, npy, mat, wav, cf32, cf64, ci16, ci8 or cu8"
_SIGMF_ENDING = re.compile(r"\.sigmf(-meta|-data|-collection|(\.tar)?(\.gz|\.xz|\.bz2|\.zip)?)$", re.I)


class Header(NamedTuple):
    """A kind of file that is recognised by its first bytes.

    Attributes
    ----------
    title : str
        Its name in messages.
    pattern : bytes
        A regular expression for its first bytes.
    format : str or None
        The format that reads it, or None if none does.
    is_archive : bool
        Whether it packs or compresses other files, which may or may not be SigMF.
    """

    title: str
    pattern: bytes
    format: str | None
    is_archive: bool = False


SIGMF_METADATA = Header("SigMF metadata", rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"', "sigmf")
ZIP_ARCHIVE = Header("a zip archive", rb"PK\x03\x04.\x00", "sigmf", is_archive=True)
_HEADERS = (
    Header("a WAV file", rb"(RIFF|RIFX|RF64)....WAVE", "wav"),
    Header("a .npy file", rb"\x93NUMPY", "npy"),
    Header("a MATLAB file", rb"MATLAB \d\.\d", "mat"),
    SIGMF_METADATA,
    Header("a tar archive", rb".{257}ustar", "sigmf", is_archive=True),
    ZIP_ARCHIVE,
    Header("a gzip file", rb"\x1f\x8b\x08[\x00-\x1f]....[\x00\x02\x04]", "sigmf", is_archive=True),
    Header("an xz file", rb"\xfd7zXZ\x00", "sigmf", is_archive=True),
    Header("a bzip2 file", rb"BZh\d1AY&SY", "sigmf", is_archive=True),
    Header("a Zstandard file", rb"\x28\xb5\x2f\xfd", None),
    Header("an HDF5 file", rb"\x89HDF\r\n\x1a\n", None),
    Header("a Midas BLUE file", rb"BLUE(EEEI|IEEE)", None),
    Header("a TDMS file", rb"TDSm....[\x68\x69]\x12", None),
    Header("a Wave64 file", rb"riff\x2e\x91\xcf\x11", None),
    Header("a FLAC file", rb"fLaC[\x00\x80]", None),
    Header("numbers as text", rb"([ -~]*\r?\n)?([-+.,;()\d \teEij]*\d[ij)]*[ \t,;]*\r?\n){4}", None),
)


def header_of(path: Path) -> Header | None:
    """Return the known header that the file begins with, or None."""
    with open(path, "rb") as stream:
        start = stream.read(512)
    return next((header for header in _HEADERS if re.match(header.pattern, start, re.S)), None)


def format_of(path: Path, format: str | None, header: Header | None = None) -> str:
    """Return "sigmf", "npy", "mat", "wav" or the name of a raw datatype.

    A given `format` decides. Without it, the ending of `path` does, and then the file's `header`.
    """
    ending = "sigmf" if _SIGMF_ENDING.search(path.name) else path.suffix
    name = str(ending if format is None else format).strip().lower().removeprefix(".")
    if name in _CONTAINERS or encoding_named(name, symmetric=True):
        return _CONTAINERS.get(name, name)
    if format is not None:
        raise ValueError(
            f"format={checks.show(format)} is unknown; pass {_USUAL_FORMATS}, or another SigMF datatype."
        )
    if header is None:
        raise ValueError(
            f"{path} has no ending that names its format; pass --format (format= in Python), such as "
            f"{_USUAL_FORMATS}."
        )
    if header.format is None:
        raise not_raw(path, header)
    return header.format


def not_raw(path: Path, header: Header) -> ValueError:
    """Return the error for a file that was to be read as raw samples, but begins with `header`."""
    if header.format is None:
        remedy = "convert it to SigMF, .npy or raw IQ"
    else:
        remedy = f"pass --format {header.format} (format= in Python)"
    if header.is_archive:
        remedy += ", if it is a SigMF archive, or else unpack it"
    return ValueError(f"{path} begins like {header.title}, not raw samples; {remedy}.")
