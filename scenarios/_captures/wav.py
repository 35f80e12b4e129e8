"""WAV files, with I on the left and Q on the right."""

import warnings
from pathlib import Path

import numpy as np

from scenarios._captures.capture import Capture, Reader, chosen_channel, slices_of
from scenarios._captures.encoding import Encoding, StoredSamples, hint_at_signedness
from scenarios._files import atomic
from waveforms._core import Array, checks

MAX_PACKED_BYTES = 2**28


def open_wav(path: Path, channel: int | None) -> Capture:
    """One track is a real signal. Otherwise each two are the I and Q of a channel."""
    rate, values = _load(path)
    tracks = values.shape[1] if values.ndim > 1 else 1
    if not len(values):
        raise ValueError(
            f"{path} states no samples: its recorder did not finish the header; record it again."
        )
    if tracks > 1 and tracks % 2:
        raise ValueError(f"{path} has {tracks} tracks, which are not pairs of I and Q; save two of them.")
    encoding = Encoding.of(values.dtype, min(tracks, 2), symmetric=False)
    channels = tracks // encoding.parts
    index = chosen_channel(str(path), channel, channels)
    read: Reader
    if isinstance(values, np.memmap):  # reading through the map would keep every page
        read = StoredSamples(path, encoding, (values.offset,), channel=index, channels=channels)
        hint_at_signedness(str(path), read, len(values), "cut off its header and pass the format")
    else:
        read = slices_of(encoding.decode(values.reshape(len(values), channels, -1)[:, index].ravel()))
    return Capture(str(path), len(values), checks.positive(f"{path}: sample rate", rate), read)


def _load(path: Path, mapped: bool = True) -> tuple[int, Array]:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            rate, values = wavfile.read(path, mmap=mapped)
        # Chunks that it skips are harmless, and so is an early end after samples that could be mapped.
        if not mapped and any("EOF" in str(each.message) for each in said):
            raise ValueError("it ends before its header says")
    except (OSError, MemoryError):
        raise
    except Exception as error:  # scipy passes on whatever an odd header causes
        if not mapped or "container size" not in str(error):
            raise ValueError(
                f"{path} is truncated, or not a WAV file of integers or floats ({error}); copy it again."
            ) from None
        remedy = "24-bit samples have to be read whole, so convert them to 32 bits"
        checks.size_limit(f"The size of {path} in bytes", path.stat().st_size, MAX_PACKED_BYTES, remedy)
        return _load(path, mapped=False)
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
