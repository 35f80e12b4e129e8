"""The RMS bandwidth, which sets the delay bound, and whether links are compared at the same one."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveforms._arrays import batches, power
from waveforms._channels.chirp import ChirpChannel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._link.link import Link
from waveforms._modulation.waveform import frames_for, to_blocks
from waveforms._symbols.sources import SymbolSource
from waveforms._units import quantity

_UNEQUAL = 1.1


def rms_bandwidth(link: Link, symbols: ArrayLike | SymbolSource | None = None) -> float:
    """The standard deviation of frequency, in hertz, under the mean spectrum of the blocks sent.

    A full, flat band gives sample_rate/√12. The band is the channel's: centred, or from 0 up. A source
    is sampled, always with the same seed, to about 0.3%.
    """
    waveform, channel = link.waveform, link.channel
    sent = frames_for(waveform, symbols, max(1, 2**16 // waveform.frame_size), 0)
    parts = batches(len(sent), waveform.frame_size)
    density = np.sum([power(fft.fft(to_blocks(waveform, sent[each]))).sum(axis=(0, 1)) for each in parts], 0)
    frequencies = fft.fftfreq(len(density))
    if isinstance(channel, ChirpChannel) or (
        isinstance(channel, CyclicChannel) and channel.band == "positive"
    ):
        frequencies %= 1
    offsets = frequencies - np.average(frequencies, weights=density)
    return round(float(np.sqrt(np.average(offsets**2, weights=density))), 12) * waveform.sample_rate


def bandwidth_note(bandwidths: Mapping[str, float]) -> str | None:
    """What to tell a user whose links, by name, have `rms_bandwidth`s more than 10% apart; else None."""
    ranked = sorted(bandwidths.items(), key=lambda each: each[1])
    if not ranked or ranked[-1][1] <= _UNEQUAL * ranked[0][1]:
        return None
    narrow, wide = (f"{quantity(hertz, 'Hz', 3)} for {name}" for name, hertz in (ranked[0], ranked[-1]))
    return (
        f"The links' RMS bandwidths differ by more than 10%, from {narrow} to {wide}, and that alone sets "
        "their delay accuracy apart. If it is not meant, give them the same band: nulls and pilots choose "
        "subcarriers only in OFDM, DFTSpreadOFDM takes `subcarriers`, LinearChirp takes `bandwidth`, and "
        "any waveform takes a lower sample_rate."
    )
