"""The RMS bandwidth, which sets the delay bound, and whether links are compared at the same one."""

from collections.abc import Mapping

from waveforms._link.link import Link
from waveforms._modulation.spread import SAME_BAND, rms_frequency
from waveforms._symbols.sources import Source, as_source
from waveforms._units import quantity


def rms_bandwidth(link: Link, symbols: Source | None = None) -> float:
    """The standard deviation of frequency, in hertz, under the mean spectrum of the blocks sent.

    A full, flat band gives sample_rate/√12. The band is the channel's: centred, or from 0 up.
    """
    source = None if symbols is None else as_source("symbols", symbols)
    return rms_frequency(link.waveform, source, link.channel._positive_band) * link.waveform.sample_rate


def bandwidth_note(bandwidths: Mapping[str, float]) -> str | None:
    """What to tell a user whose links, by name, have `rms_bandwidth`s more than 10% apart; else None."""
    ranked = sorted(bandwidths.items(), key=lambda each: each[1])
    if not ranked or ranked[-1][1] <= SAME_BAND * ranked[0][1]:
        return None
    narrow, wide = (f"{quantity(hertz, 'Hz', 3)} for {name}" for name, hertz in (ranked[0], ranked[-1]))
    return (
        f"The links' RMS bandwidths differ by more than 10%, from {narrow} to {wide}, and that alone sets "
        "their delay accuracy apart. If it is not meant, give them the same band: nulls and pilots choose "
        "subcarriers only in OFDM, DFTSpreadOFDM takes `subcarriers`, LinearChirp takes `bandwidth`, and "
        "any waveform takes a lower sample_rate."
    )
