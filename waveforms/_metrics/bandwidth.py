"""Whether links are compared like for like: in RMS bandwidth, duration and energy."""

from collections.abc import Mapping

import numpy as np

from waveforms._arrays import energy
from waveforms._link.link import Link, model_of
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.spread import SAME_BAND, rms_frequency
from waveforms._symbols.sources import Source, as_source
from waveforms._units import quantity

_SAMPLED = 2**13  # symbols, which give the energy of random ones to 1%


def rms_bandwidth(link: Link, symbols: Source | None = None) -> float:
    """The standard deviation of frequency, in hertz, under the mean spectrum of the blocks sent.

    A full, flat band gives sample_rate/√12. The band is the channel's: centred, or from 0 up.
    """
    source = None if symbols is None else as_source("symbols", symbols)
    return rms_frequency(link.waveform, source, link.channel._positive_band) * link.waveform.sample_rate


def _frame_energy(link: Link, symbols: Source | None) -> float:
    """What a frame of one stream brings to the receiver, in samples of power 1."""
    model, waveform = model_of(link), link.waveform
    sent = model.streams.draw(np.random.default_rng(0), -(-_SAMPLED // model.sent_size), symbols)
    sent = sent.reshape(-1, waveform.frame_size)
    return float(energy(waveform.modulate(sent) if isinstance(waveform, LinearWaveform) else sent).mean())


def unequal_frames(links: Mapping[str, tuple[Link, Source | None]]) -> list[str]:
    """What to tell a user whose links, by name and with their symbols, differ by more than 10%."""
    if len(links) < 2:
        return []
    bands = {name: rms_bandwidth(*each) for name, each in links.items()}
    times = {name: link.waveform.n_samples / link.waveform.sample_rate for name, (link, _) in links.items()}
    notes = []
    if span := _span(bands, "Hz"):
        notes.append(
            f"The links' RMS bandwidths differ by more than 10%, {span}, and that alone sets "
            "their delay accuracy apart. If it is not meant, give them the same band: nulls and pilots "
            "choose subcarriers only in OFDM, DFTSpreadOFDM takes `subcarriers`, LinearChirp takes "
            "`bandwidth`, and any waveform takes a lower sample_rate."
        )
    if span := _span(times, "s"):
        notes.append(
            f"The frames' durations differ by more than 10%, {span}, prefixes included, and a longer one "
            "measures Doppler better in any waveform. If it is not meant, match n_symbols and prefix_length."
        )
    if span := _span({name: _frame_energy(*each) for name, each in links.items()}, None):
        notes.append(
            f"The frames differ in energy by more than 10%, {span}. snr_db is that of a sample, so this "
            "alone sets their errors apart. If it is not meant, send as many symbols, at the same power."
        )
    return notes


def _span(values: Mapping[str, float], unit: str | None) -> str | None:
    """From the least to the most of `values`, in words, if they are unlike."""
    least, *_, most = sorted(values, key=values.__getitem__)
    if values[most] <= SAME_BAND * values[least]:
        return None
    low, high = (quantity(values[name], unit, 3) if unit else f"{values[name]:.3g}" for name in (least, most))
    return f"from {low} for {least} to {high} for {most}"
