"""SigMF recordings, through the optional sigmf package."""

import json
import tarfile
import warnings
from pathlib import Path
from typing import Any

from scenarios._captures.capture import Capture
from scenarios._files import read_text
from waveforms._core import checks

SIGMF_ENDINGS = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def sigmf_package() -> Any:
    """The package, or an error that says how to get it."""
    try:
        import sigmf
    except ImportError:
        raise ImportError("SigMF files need the sigmf package; install it with: pip install sigmf") from None
    return sigmf


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and data files that go with either, in the letter case of its ending."""
    case = str.upper if path.suffix.isupper() else str.lower
    return path.with_suffix(case(".sigmf-meta")), path.with_suffix(case(".sigmf-data"))


def open_sigmf(path: Path) -> Capture:
    """Either file of a pair, or an archive. A stated checksum is verified."""
    sigmf = sigmf_package()
    if path.name.lower().endswith(SIGMF_ENDINGS[3:]):
        raise ValueError(f"{path} is compressed, and would have to be unpacked in memory; unpack it first.")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            recording = (
                sigmf.fromarchive(path) if path.suffix.lower() == ".sigmf" else _open_pair(sigmf, path)
            )
    except (sigmf.error.SigMFError, tarfile.TarError, EOFError) as error:
        cause = (
            "is truncated or changed: it fails its checksum"
            if "hash" in str(error)
            else f"is truncated or not valid SigMF ({error})"
        )
        raise ValueError(f"{path} {cause}; copy it again.") from None
    except Exception as error:  # the package passes on whatever odd metadata causes
        if isinstance(error, OSError) or str(path.with_suffix("")) in str(error):
            raise
        reason = str(error).partition("\n")[0]
        raise ValueError(
            f"{path} is truncated or not valid SigMF ({type(error).__name__}: {reason}); check its metadata."
        ) from None
    field = recording.get_global_field
    for remark in (str(each.message) for each in caught):
        # With an offset, annotations count from before the file's first sample.
        if "integer number of samples" in remark or ("ends before" in remark and not field("core:offset")):
            raise ValueError(f"{path} is truncated ({remark.rstrip('.')}); copy it again.")
    if field("core:num_channels", 1) != 1:
        raise ValueError(
            f"{path} has {field('core:num_channels')} channels; save the one to search on its own."
        )
    if any(segment.get("core:header_bytes") for segment in recording.get_captures()[1:]):
        raise ValueError(
            f"{path} has headers between its captures; convert it to a conforming SigMF dataset."
        )
    rate = field("core:sample_rate")
    rate = None if rate is None else checks.positive(f"{path}: core:sample_rate", rate)
    return Capture(str(path), int(recording.sample_count), rate, recording.read_samples)


def _number(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)


def _open_pair(sigmf: Any, path: Path) -> Any:
    meta, data = pair_of(path)
    if not meta.is_file():
        raise ValueError(
            f"{meta} is missing; put it beside {path.name}, or read the samples with --format and "
            "--sample-rate."
        )
    try:
        # The package itself reads only plain UTF-8, and cannot count with 1.0.
        metadata = json.loads(read_text(meta), parse_float=_number)
    except json.JSONDecodeError as error:
        raise ValueError(f"{meta} is truncated or not JSON ({error}); repair it, or copy it again.") from None
    data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, metadata) or data
    if not data.is_file():
        raise ValueError(f"{data} is missing; put it beside {meta.name}.")
    return sigmf.SigMFFile(
        metadata=metadata, data_file=data, skip_checksum="core:sha512" not in metadata["global"]
    )
