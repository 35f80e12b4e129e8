"""A SigMF recording: its metadata, read by the specification, and its dataset.

The sigmf package only writes here. Its reader ignores headers between segments and the offset of a split
recording, rounds every datatype to single precision, and unpacks archives in memory.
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
from scenarios._captures.sigmf_sources import Dataset, source_of
from waveforms._core import batches, checks, tracked

Fields = dict[str, Any]


def open_sigmf(path: Path, recording: str | None, channel: int | None) -> Capture:
    """Either file of a pair, or an archive. A stated checksum is verified."""
    with source_of(path, recording) as source:
        name = source.name
        about, segments, annotations = _parse(name, source.metadata)
        datatype, rate = about.get("core:datatype"), about.get("core:sample_rate")
        encoding = encoding_named(str(datatype), symmetric=False)
        if encoding is None:
            raise ValueError(
                f"{name}: core:datatype={checks.show(datatype)} is not a SigMF datatype; state one such as "
                "cf32_le, ci16_le or cu8."
            )
        rate = None if rate is None else checks.positive(f"{name}: core:sample_rate", rate)
        channels = _whole(name, about, "core:num_channels", 1)
        index, offset = chosen_channel(name, channel, channels), _whole(name, about, "core:offset")
        starts, step = _starts(name, segments, offset), encoding.width * channels
        if starts != sorted(starts):
            raise ValueError(f"{name} lists its captures out of order; sort them by core:sample_start.")
        headers = [_whole(name, each, "core:header_bytes") for each in segments]
        try:
            dataset = source.dataset(str(about.get("core:dataset") or ""))
        except LookupError as error:
            remedy = (
                "it is marked core:metadata_only"
                if about.get("core:metadata_only")
                else "put it beside the metadata"
            )
            raise ValueError(f"{error.args[0]} is missing; {remedy}.") from None
    pieces = [(0, 0), *zip(starts, accumulate(headers), strict=True)]
    offsets = tuple(dataset.offset + start * step + skipped for start, skipped in pieces)
    samples = StoredSamples(dataset.path, encoding, offsets, (0, *starts), index, channels)
    if dataset.temporary:
        weakref.finalize(samples, dataset.path.unlink, missing_ok=True)
    verified = _verify(name, dataset, about.get("core:sha512"))
    stored = dataset.size - sum(headers) - _whole(name, about, "core:trailing_bytes")
    if stored <= 0 or stored % step:
        raise ValueError(
            f"{name} is truncated, or not {datatype}: it has {max(stored, 0)} bytes of samples, which take "
            f"{step} each; copy it again, or check its metadata."
        )
    if not verified:
        _check_length(name, stored // step, starts, annotations, offset)
    hint_at_signedness(name, samples, stored // step, "set core:datatype to")
    return Capture(name, stored // step, rate, samples, _dropouts(name, segments, starts, rate))


def _parse(name: str, text: bytes) -> tuple[Fields, list[Fields], list[Fields]]:
    """The global object, at least one capture segment, and the annotations."""
    try:
        try:
            content = json.loads(text)
        except UnicodeDecodeError:  # an old code page changes only descriptions
            content = json.loads(text.decode("latin-1"))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is truncated or not JSON in UTF-8 ({error}); repair it, or copy it again."
        ) from None
    content = content if isinstance(content, dict) else {}
    if "collection" in content:
        raise ValueError(f"{name} is a collection, which only lists recordings; pass the .sigmf-meta of one.")
    if not isinstance(content.get("global"), dict):
        raise ValueError(f'{name} is not valid SigMF, since it has no "global" object; check its metadata.')
    for key in ("captures", "annotations"):
        listed = content[key] = content.get(key) or []
        if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
            raise ValueError(f'{name} is not valid SigMF, since "{key}" is no list of objects; repair it.')
    return content["global"], content["captures"] or [{}], content["annotations"]


def _whole(name: str, fields: Fields, key: str, least: int = 0) -> int:
    value = fields.get(key)
    return least if value is None else checks.integer(f"{name}: {key}", value, least, 2**64)


def _starts(name: str, segments: list[Fields], offset: int) -> list[int]:
    """Each start as an index into the file. They should count from `offset`, but not all writers' do."""
    starts = [_whole(name, each, "core:sample_start") for each in segments]
    return starts if min(starts) < offset else [each - offset for each in starts]


def _verify(name: str, dataset: Dataset, checksum: object) -> bool:
    """Whether there is a checksum. One that fails is refused."""
    if not checksum:
        return False
    digest = hashlib.sha512()
    with open(dataset.path, "rb") as stream:
        stream.seek(dataset.offset)
        for part in tracked(batches(dataset.size, 1, 2**22), "checksum"):
            digest.update(stream.read(part.stop - part.start))
    if digest.hexdigest() != str(checksum).strip().lower():
        raise ValueError(f"{name} is truncated or changed: it fails its checksum; copy it again.")
    return True


def _check_length(name: str, length: int, starts: list[int], annotations: list[Fields], offset: int) -> None:
    """Only the metadata's indices can tell that whole samples are missing. Those are often rounded up."""
    marks = [[each.get(key, 0) for key in ("core:sample_start", "core:sample_count")] for each in annotations]
    marks = [each for each in marks if all(isinstance(n, int | float) and abs(n) < 2**64 for n in each)]
    offset *= all(start >= offset for start, _ in marks)
    end = max(starts + [int(start + count) - offset for start, count in marks])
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
    """The samples that core:global_index shows to be lost. Any other break gets a warning."""
    lost: list[Dropout] = []
    breaks: dict[str, int] = {}
    key = "core:sample_start" if segments[0].get("core:global_index") is None else "core:global_index"
    origin = _whole(name, segments[0], key) - starts[0]
    dated, since = segments[0], starts[0] + origin  # the last segment with a time, and its sample
    for (old, new), start in zip(pairwise(segments), starts[1:], strict=True):
        if new.get("core:global_index") is not None:
            count = _whole(name, new, "core:global_index") - start - origin
            origin += count
            if count > 0:
                lost.append(Dropout(start, count))
            elif count < 0:
                breaks.setdefault("core:global_index steps back", start)
        elif rate and _time_jumps(dated, new, start + origin - since, rate):
            breaks.setdefault("core:datetime jumps, and delays do not count that time", start)
        if new.get("core:datetime") is not None:
            dated, since = new, start + origin
        tunings = old.get("core:frequency"), new.get("core:frequency")
        if None not in tunings and tunings[0] != tunings[1]:
            breaks.setdefault("core:frequency changes, and each Doppler is from its own segment's", start)
    for what, start in breaks.items():
        warnings.warn(f"{name} is not one unbroken recording: at sample {start}, {what}.", stacklevel=4)
    return tuple(lost)


def _time_jumps(old: Fields, new: Fields, samples: int, rate: float) -> bool:
    """Whether two segments' times differ from the `samples` between them by more than a sample and their last
    digit."""
    try:
        stamps = [each["core:datetime"] for each in (old, new)]
        first, second = map(datetime.fromisoformat, stamps)
        digits = max(3, *(len(each) for each in re.findall(r"\.(\d{1,6})|$", " ".join(stamps))))
        return abs((second - first).total_seconds() - samples / rate) > 10.0**-digits + 1 / rate
    except (KeyError, TypeError, ValueError):
        return False
