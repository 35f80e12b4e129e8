"""WAV files, with I on the left and Q on the right."""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import BinaryIO

from scenarios._captures.capture import Capture, Reader, chosen_channel, slices_of
from scenarios._captures.encoding import Encoding, StoredSamples, hint_at_signedness
from scenarios._files import atomic
from waveforms._core import Array, checks

MAX_PACKED_BYTES = 2**28
_UNSET = 2**31 - 4096, 2**31 - 1, 2**31, 2**32 - 1  # sizes that recorders state when they cannot know


def open_wav(path: Path, channel: int | None) -> Capture:
    """One track is a real signal. Otherwise each two are the I and Q of a channel."""
    try:
        with path.open("rb") as stream:
            order, fmt, offset, size = _locate(stream, path)
        tracks, block = struct.unpack(f"{order}2xH8xH", fmt[:14])
        rate, values = _decode(order, fmt, bytes(block))
    except (OSError, MemoryError):
        raise
    except Exception as error:  # scipy passes on whatever an odd header causes
        raise ValueError(
            f"{path} is truncated, or not a WAV file of integers or floats ({error}); copy it again."
        ) from None
    if not (count := size // block):
        raise ValueError(f"{path} holds no samples; record it again.")
    if tracks > 1 and tracks % 2:
        raise ValueError(f"{path} has {tracks} tracks, which are not pairs of I and Q; save two of them.")
    encoding = Encoding.of(values.dtype, min(tracks, 2), symmetric=False)
    channels = tracks // encoding.parts
    index = chosen_channel(str(path), channel, channels)
    read: Reader
    if values.nbytes == block:
        read = StoredSamples(path, encoding, (offset,), channel=index, channels=channels)
        hint_at_signedness(str(path), read, count, "cut off its header and pass the format")
    else:
        remedy = "24-bit samples have to be read whole, so convert them to 32 bits"
        checks.size_limit(f"The size of {path} in bytes", path.stat().st_size, MAX_PACKED_BYTES, remedy)
        values = _decode(order, fmt, path.read_bytes()[offset : offset + count * block])[1]
        read = slices_of(encoding.decode(values.reshape(count, channels, -1)[:, index].ravel()))
    return Capture(str(path), count, checks.positive(f"{path}: sample rate", rate), read)


def _locate(stream: BinaryIO, path: Path) -> tuple[str, bytes, int, int]:
    """The byte order, the format chunk, and the offset and the size in bytes of the samples.

    The stated size wraps round at 4 GiB, and a recorder that crashed or wrote to a pipe leaves it unset
    or stale. Then no other chunk starts where it ends, and the samples go on to the end of the file.
    """
    head, chunks = stream.read(12), dict[bytes, bytes]()
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or head[8:] != b"WAVE":
        raise ValueError(f"it starts with {head!r}")
    order = ">" if head[:4] == b"RIFX" else "<"
    while (chunk := struct.unpack(f"{order}4sI", stream.read(8)))[0] != b"data":
        chunks[chunk[0]] = stream.read(kept := min(chunk[1], 64))
        stream.seek(chunk[1] + chunk[1] % 2 - kept, 1)
    offset = stream.tell()
    stated = struct.unpack("<8xQ", chunks[b"ds64"][:16])[0] if b"ds64" in chunks else chunk[1]
    room = stream.seek(0, 2) - offset
    if stated > room and stated not in _UNSET:
        raise ValueError("it ends before its header says")
    size = stated + (room - stated) // 2**32 * 2**32 if stated <= room else 0
    for end in (size, size + size % 2):
        stream.seek(offset + end)
        rest = stream.read(8)
        named = len(rest) == 8 and re.fullmatch(rb"[\w ]{4}", rest[:4])
        if (
            len(rest) < 8
            or rest[:3] in (b"ID3", b"TAG")
            or (named and struct.unpack(f"{order}I", rest[4:])[0] < room - end)
        ):
            return order, chunks[b"fmt "], offset, size
    warnings.warn(
        f"{path} holds {room} bytes of samples, but its header states {stated}. All are read.", stacklevel=4
    )
    return order, chunks[b"fmt "], offset, room


def _decode(order: str, fmt: bytes, data: bytes) -> tuple[int, Array]:
    """The sample rate and the values of the WAV file that has these two chunks alone."""
    from scipy.io import wavfile

    body = b"WAVE" + struct.pack(f"{order}4sI", b"fmt ", len(fmt)) + fmt + bytes(len(fmt) % 2)
    body += struct.pack(f"{order}4sI", b"data", len(data)) + data
    whole = struct.pack(f"{order}4sI", b"RIFX" if order == ">" else b"RIFF", len(body)) + body
    rate, values = wavfile.read(io.BytesIO(whole))
    return rate, values


def write_wav(path: Path, samples: Array, sample_rate: float) -> None:
    """Two tracks of 32-bit floats."""
    from scipy.io import wavfile

    rate = round(sample_rate)
    if abs(rate / sample_rate - 1) > 1e-6 or 8 * rate >= 2**32:
        raise ValueError(
            f"A WAV file cannot state sample_rate={sample_rate:.9g}, only whole hertz under 2²⁹; write SigMF."
        )
    with atomic(path) as stream:
        wavfile.write(stream, rate, samples.view(float).reshape(-1, 2).astype("<f4"))
