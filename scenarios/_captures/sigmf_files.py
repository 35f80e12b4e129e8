"""A SigMF recording: its metadata, read by the specification, and its dataset.

The sigmf package is used only for writing. Its reader ignores headers between segments and the offset of a
split recording, rounds every datatype to single precision, and unpacks archives in memory.
"""

import hashlib
import json
import re
import warnings
import weakref
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from scenarios._captures.capture import Capture, Dropout, chosen_channel
from scenarios._captures.encoding import StoredSamples, encoding_named, hint_at_signedness
from scenarios._captures.sigmf_sources import Dataset, MissingDatasetError, source_of
from waveforms._core import batches, checks, tracked

Fields = dict[str, Any]


def open_sigmf(path: Path, recording: str | None, channel: int | None) -> Capture:
    """Open either file of a SigMF pair, or an archive. A stated checksum is verified."""
    with source_of(path, recording) as source:
        name = source.name
        global_fields, segments, annotations = _parse(name, source.metadata)
        datatype = global_fields.get("core:datatype")
        encoding = encoding_named(str(datatype), symmetric=False)
        if encoding is None:
            raise ValueError(
                f"{name}: core:datatype={checks.show(datatype)} is not a SigMF datatype; state one such as "
                "cf32_le, ci16_le or cu8."
            )
        rate = global_fields.get("core:sample_rate")
        if rate is not None:
            rate = checks.positive(f"{name}: core:sample_rate", rate)
        channels = _integer_field(name, global_fields, "core:num_channels", 1)
        channel = chosen_channel(name, channel, channels)
        first_index = _integer_field(name, global_fields, "core:offset")
        starts = _segment_starts(name, segments, first_index)
        if starts != sorted(starts):
            raise ValueError(f"{name} lists its captures out of order; sort them by core:sample_start.")
        header_sizes = [_integer_field(name, segment, "core:header_bytes") for segment in segments]
        try:
            dataset = source.dataset(str(global_fields.get("core:dataset") or ""))
        except MissingDatasetError as error:
            if global_fields.get("core:metadata_only"):
                remedy = "it is marked core:metadata_only"
            else:
                remedy = "put it beside the metadata"
            raise ValueError(f"{error.name} is missing; {remedy}.") from None

    stride = encoding.width * channels  # the bytes from one sample to the next
    byte_offsets = [dataset.offset]  # samples may come before the first segment
    for start, header_bytes in zip(starts, accumulate(header_sizes), strict=True):
        byte_offsets.append(dataset.offset + start * stride + header_bytes)
    samples = StoredSamples(dataset.path, encoding, tuple(byte_offsets), (0, *starts), channel, channels)
    if dataset.temporary:
        weakref.finalize(samples, dataset.path.unlink, missing_ok=True)

    checksum = global_fields.get("core:sha512")
    if checksum:
        _verify_checksum(name, dataset, checksum)
    trailing_bytes = _integer_field(name, global_fields, "core:trailing_bytes")
    sample_bytes = dataset.size - sum(header_sizes) - trailing_bytes
    if sample_bytes <= 0 or sample_bytes % stride:
        raise ValueError(
            f"{name} is truncated, or not {datatype}: it has {max(sample_bytes, 0)} bytes of samples, at "
            f"{stride} bytes per sample; copy it again, or check its metadata."
        )
    n_samples = sample_bytes // stride
    if not checksum:
        _check_length(name, n_samples, starts, annotations, first_index)
    hint_at_signedness(name, samples, n_samples, "set core:datatype to")
    return Capture(name, n_samples, rate, samples, _dropouts(name, segments, starts, rate))


def _parse(name: str, text: bytes) -> tuple[Fields, list[Fields], list[Fields]]:
    """Return the global object, at least one capture segment, and the annotations."""
    try:
        try:
            content = json.loads(text)
        except UnicodeDecodeError:  # an old code page changes only descriptions
            content = json.loads(text.decode("latin-1"))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is truncated or not JSON in UTF-8 ({error}); repair it, or copy it again."
        ) from None
    if not isinstance(content, dict):
        content = {}
    if "collection" in content:
        raise ValueError(f"{name} is a collection, which only lists recordings; pass the .sigmf-meta of one.")
    if not isinstance(content.get("global"), dict):
        raise ValueError(f'{name} is not valid SigMF, since it has no "global" object; check its metadata.')
    for key in ("captures", "annotations"):
        objects = content.get(key) or []
        if not isinstance(objects, list) or not all(isinstance(fields, dict) for fields in objects):
            raise ValueError(f'{name} is not valid SigMF, since "{key}" is not a list of objects; repair it.')
        content[key] = objects
    return content["global"], content["captures"] or [{}], content["annotations"]


def _integer_field(name: str, fields: Fields, key: str, minimum: int = 0) -> int:
    """Return a field that must be an integer of at least `minimum`, which is also its default."""
    value = fields.get(key)
    return minimum if value is None else checks.integer(f"{name}: {key}", value, minimum, 2**64)


def _segment_starts(name: str, segments: list[Fields], first_index: int) -> list[int]:
    """Return the first sample of each segment, counted from the start of the file.

    The metadata should give the file's first sample the index `first_index`, but some writers count from 0.
    """
    starts = [_integer_field(name, segment, "core:sample_start") for segment in segments]
    if min(starts) < first_index:
        return starts
    return [start - first_index for start in starts]


def _verify_checksum(name: str, dataset: Dataset, checksum: object) -> None:
    """Refuse a dataset whose SHA-512 digest is not `checksum`."""
    digest = hashlib.sha512()
    with open(dataset.path, "rb") as stream:
        stream.seek(dataset.offset)
        for batch in tracked(batches(dataset.size, 1, 2**22), "checksum"):
            digest.update(stream.read(batch.stop - batch.start))
    if digest.hexdigest() != str(checksum).strip().lower():
        raise ValueError(f"{name} is truncated or changed: it fails its checksum; copy it again.")


def _check_length(
    name: str, length: int, starts: list[int], annotations: list[Fields], first_index: int
) -> None:
    """Refuse a dataset of `length` samples if its segments or annotations reach well past its end.

    Without a checksum, only these indices can show that whole samples are missing. Writers often round them
    up, so one sample too many is accepted, and up to 1% more gives only a warning.
    """
    spans = []
    for annotation in annotations:
        span = (annotation.get("core:sample_start", 0), annotation.get("core:sample_count", 0))
        if all(isinstance(number, int | float) and abs(number) < 2**64 for number in span):
            spans.append(span)
    if any(start < first_index for start, _ in spans):  # this writer counts from 0
        first_index = 0
    end = max(starts + [int(start + count) - first_index for start, count in spans])
    facts = f"it holds {length} samples, but its metadata describes {end}"
    if end > 1.01 * length + 1:
        raise ValueError(
            f"{name} is truncated: {facts}; copy it again, or read what is there with --format and "
            "--sample-rate."
        )
    if end > length + 1:
        warnings.warn(f"{name} may be truncated: {facts}.", stacklevel=4)


def _dropouts(
    name: str, segments: list[Fields], starts: list[int], rate: float | None
) -> tuple[Dropout, ...]:
    """Return the gaps that core:global_index shows, and warn of any other break between segments."""
    dropouts: list[Dropout] = []
    breaks: dict[str, int] = {}  # for each kind of break, the sample at which it first occurs
    key = "core:sample_start" if segments[0].get("core:global_index") is None else "core:global_index"
    index_shift = _integer_field(name, segments[0], key) - starts[0]  # the global index minus the file's
    dated_segment = segments[0]  # the latest segment with a time stamp
    dated_index = starts[0] + index_shift
    for (previous, segment), start in zip(pairwise(segments), starts[1:], strict=True):
        if segment.get("core:global_index") is not None:
            n_lost = _integer_field(name, segment, "core:global_index") - start - index_shift
            index_shift += n_lost
            if n_lost > 0:
                dropouts.append(Dropout(start, n_lost))
            elif n_lost < 0:
                breaks.setdefault("core:global_index steps back", start)
        elif rate and _time_jumps(dated_segment, segment, start + index_shift - dated_index, rate):
            breaks.setdefault("core:datetime jumps, and delays do not count that time", start)
        if segment.get("core:datetime") is not None:
            dated_segment = segment
            dated_index = start + index_shift
        old_frequency = previous.get("core:frequency")
        new_frequency = segment.get("core:frequency")
        if None not in (old_frequency, new_frequency) and old_frequency != new_frequency:
            breaks.setdefault(
                "core:frequency changes, and each Doppler shift is relative to its segment's frequency", start
            )
    for cause, start in breaks.items():
        warnings.warn(f"{name} is not one unbroken recording: at sample {start}, {cause}.", stacklevel=4)
    return tuple(dropouts)


def _time_jumps(earlier: Fields, later: Fields, n_samples: int, rate: float) -> bool:
    """Return whether the time stamps of two segments contradict the `n_samples` between them.

    The tolerance is one sample plus the stamps' last digit, taken as between a microsecond and a millisecond.
    Stamps that are missing or cannot be read contradict nothing.
    """
    try:
        stamps = [earlier["core:datetime"], later["core:datetime"]]
        elapsed = datetime.fromisoformat(stamps[1]) - datetime.fromisoformat(stamps[0])
        decimals = re.findall(r"\.(\d{1,6})", " ".join(stamps))
        n_digits = max([3, *map(len, decimals)])
        return abs(elapsed.total_seconds() - n_samples / rate) > 10.0**-n_digits + 1 / rate
    except (KeyError, TypeError, ValueError):
        return False
