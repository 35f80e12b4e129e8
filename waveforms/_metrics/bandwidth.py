"""Check that a comparison is fair: its links have the same RMS bandwidth, duration and energy."""

from collections.abc import Mapping
from math import ceil

import numpy as np

from waveforms._arrays import energy
from waveforms._link.link import Link, model_of
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.spread import SAME_BAND, rms_frequency
from waveforms._symbols.sources import Source, as_source
from waveforms._units import quantity

_SAMPLED = 2**13  # symbols, which give the energy of random ones to 1%


def rms_bandwidth(link: Link, symbols: Source | None = None) -> float:
    """Return the standard deviation of frequency, in hertz, under the mean spectrum of the blocks sent.

    A full, flat band gives sample_rate/√12. The band is the channel's: centred, or from 0 up.
    """
    source = None if symbols is None else as_source("symbols", symbols)
    return rms_frequency(link.waveform, source, link.channel._positive_band) * link.waveform.sample_rate


def _frame_energy(link: Link, symbols: Source | None) -> float:
    """Return the mean energy that a frame of one stream brings to the receiver, in samples of power 1."""
    model = model_of(link)
    waveform = link.waveform
    n_frames = ceil(_SAMPLED / model.sent_size)
    frames = model.streams.draw(np.random.default_rng(0), n_frames, symbols).reshape(-1, waveform.frame_size)
    if isinstance(waveform, LinearWaveform):  # a unitary modulator would not change the energy
        frames = waveform.modulate(frames)
    return float(energy(frames).mean())


def unequal_frames(links: Mapping[str, tuple[Link, Source | None]]) -> list[str]:
    """Return a note for each of bandwidth, duration and energy in which the links differ by more than 10%.

    `links` maps each link's name to the link and the symbols that it sends.
    """
    if len(links) < 2:
        return []
    bandwidths = {}
    durations = {}
    energies = {}
    for name, (link, symbols) in links.items():
        bandwidths[name] = rms_bandwidth(link, symbols)
        durations[name] = link.waveform.n_samples / link.waveform.sample_rate
        energies[name] = _frame_energy(link, symbols)

    notes = []
    span = _span(bandwidths, "Hz")
    if span:
        notes.append(
            f"The links' RMS bandwidths differ by more than 10%, {span}, and that alone changes "
            "their delay accuracy. If it is not intended, give them the same band: nulls and pilots "
            "choose subcarriers only in OFDM, DFTSpreadOFDM takes `subcarriers`, LinearChirp takes "
            "`bandwidth`, and any waveform takes a lower sample_rate."
        )
    span = _span(durations, "s")
    if span:
        notes.append(
            f"The frames' durations differ by more than 10%, {span}, prefixes included, and a longer one "
            "measures Doppler better in any waveform. If it is not intended, match n_symbols and "
            "prefix_length."
        )
    span = _span(energies, None)
    if span:
        notes.append(
            f"The frames differ in energy by more than 10%, {span}. snr_db is per sample, so that alone "
            "changes their errors. If it is not intended, send as many symbols, at the same power."
        )
    return notes


def _span(values: Mapping[str, float], unit: str | None) -> str | None:
    """Describe the smallest and the largest of the named `values`, or return None if they are alike."""
    smallest, *_, largest = sorted(values, key=lambda name: values[name])
    if values[largest] <= SAME_BAND * values[smallest]:
        return None

    def describe(name: str) -> str:
        amount = quantity(values[name], unit, 3) if unit else f"{values[name]:.3g}"
        return f"{amount} for {name}"

    return f"from {describe(smallest)} to {describe(largest)}"
