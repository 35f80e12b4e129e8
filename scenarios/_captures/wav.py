"""WAV files, with I on the left track and Q on the right.

The chunks are located here, so that a long or unfinished file can be read piece by piece. SciPy interprets
the format chunk.
"""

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
_UNSET_SIZES = 2**31 - 4096, 2**31 - 1, 2**31, 2**32 - 1  # what recorders state if they cannot know


def open_wav(path: Path, channel: int | None) -> Capture:
    """Open a WAV file. A single track is a real signal; otherwise each pair is the I and Q of a channel."""
    try:
        with path.open("rb") as stream:
            order, format_chunk, offset, size = _locate(stream, path)
        # A block is one value of each track. Decoding a block of zeros gives the rate and the dtype.
        tracks, block_size = struct.unpack(f"{order}2xH8xH", format_chunk[:14])
        rate, values = _decode(order, format_chunk, bytes(block_size))
    except (OSError, MemoryError):
        raise
    except Exception as error:  # scipy passes on whatever an odd header causes
        raise ValueError(
            f"{path} is truncated, or not a WAV file of integers or floats ({error}); copy it again."
        ) from None
    count = size // block_size
    if not count:
        raise ValueError(f"{path} holds no samples; record it again.")
    if tracks > 1 and tracks % 2:
        raise ValueError(f"{path} has {tracks} tracks, which are not pairs of I and Q; save two of them.")
    encoding = Encoding.of(values.dtype, min(tracks, 2), symmetric=False)
    channels = tracks // encoding.components
    index = chosen_channel(str(path), channel, channels)
    read: Reader
    if values.nbytes == block_size:
        read = StoredSamples(path, encoding, (offset,), channel=index, channels=channels)
        hint_at_signedness(str(path), read, count, "cut off its header and pass the format")
    else:
        remedy = "24-bit samples have to be read whole, so convert them to 32 bits"
        checks.size_limit(f"The size of {path} in bytes", path.stat().st_size, MAX_PACKED_BYTES, remedy)
        data = path.read_bytes()[offset : offset + count * block_size]
        _, values = _decode(order, format_chunk, data)
        read = slices_of(encoding.decode(values.reshape(count, channels, -1)[:, index].ravel()))
    return Capture(str(path), count, checks.positive(f"{path}: sample rate", rate), read)


def _locate(stream: BinaryIO, path: Path) -> tuple[str, bytes, int, int]:
    """Return the byte order, the format chunk, and the offset and the size in bytes of the samples.

    The stated size wraps round at 4 GiB, and a recorder that crashed or wrote to a pipe leaves it unset
    or stale. Then no other chunk starts where it ends, and the samples go on to the end of the file.
    """
    head = stream.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or head[8:] != b"WAVE":
        raise ValueError(f"it starts with {head!r}")
    order = ">" if head[:4] == b"RIFX" else "<"
    chunks, stated_size = _chunks_before_data(stream, order)
    offset = stream.tell()
    if b"ds64" in chunks:  # RF64 states the size here, in 64 bits
        (stated_size,) = struct.unpack("<8xQ", chunks[b"ds64"][:16])
    available = stream.seek(0, io.SEEK_END) - offset
    if stated_size <= available:
        n_wraps = (available - stated_size) // 2**32
        size = stated_size + n_wraps * 2**32
    elif stated_size in _UNSET_SIZES:
        size = 0
    else:
        raise ValueError("it is shorter than its header states")
    for end in (size, size + size % 2):  # a chunk of odd size may be padded
        stream.seek(offset + end)
        if _can_follow_samples(stream.read(8), order, available - end):
            return order, chunks[b"fmt "], offset, size
    warnings.warn(
        f"{path} holds {available} bytes of samples, but its header states {stated_size}. All are read.",
        stacklevel=4,
    )
    return order, chunks[b"fmt "], offset, available


def _chunks_before_data(stream: BinaryIO, order: str) -> tuple[dict[bytes, bytes], int]:
    """Advance to the samples. Return the start of each earlier chunk by name, and the data chunk's size."""
    chunks: dict[bytes, bytes] = {}
    while True:
        name, size = struct.unpack(f"{order}4sI", stream.read(8))
        if name == b"data":
            return chunks, size
        n_kept = min(size, 64)  # enough for the format chunk and for the sizes in ds64
        chunks[name] = stream.read(n_kept)
        stream.seek(size + size % 2 - n_kept, io.SEEK_CUR)


def _can_follow_samples(following: bytes, order: str, remaining: int) -> bool:
    """Return whether the next 8 of the `remaining` bytes are the end of the file, an ID3 tag or a chunk."""
    if len(following) < 8 or following[:3] in (b"ID3", b"TAG"):
        return True
    name, size = struct.unpack(f"{order}4sI", following)
    return re.fullmatch(rb"[\w ]{4}", name) is not None and size < remaining


def _decode(order: str, format_chunk: bytes, data: bytes) -> tuple[int, Array]:
    """Return the sample rate and the values of a WAV file that has only these format and data chunks."""
    from scipy.io import wavfile

    body = (
        b"WAVE"
        + struct.pack(f"{order}4sI", b"fmt ", len(format_chunk))
        + format_chunk
        + bytes(len(format_chunk) % 2)
    )
    body += struct.pack(f"{order}4sI", b"data", len(data)) + data
    whole = struct.pack(f"{order}4sI", b"RIFX" if order == ">" else b"RIFF", len(body)) + body
    rate, values = wavfile.read(io.BytesIO(whole))
    return rate, values


def write_wav(path: Path, samples: Array, sample_rate: float) -> None:
    """Write complex samples as two tracks of 32-bit floats."""
    from scipy.io import wavfile

    rate = round(sample_rate)
    bytes_per_second = 8 * rate  # the header holds this in 32 bits
    if abs(rate / sample_rate - 1) > 1e-6 or bytes_per_second >= 2**32:
        raise ValueError(
            f"A WAV file cannot state sample_rate={sample_rate:.9g}, only whole hertz under 2²⁹; write SigMF."
        )
    with atomic(path) as stream:
        wavfile.write(stream, rate, samples.view(float).reshape(-1, 2).astype("<f4"))
