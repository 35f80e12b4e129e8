"""The power of a signal while it is on.

A frame is scaled to mean power 1, so one that is silent for a part of its time is stronger in the rest. An
amplifier's back-off, a converter's gain control and a link budget all refer to that higher power. This
module is the one place that decides when a signal is on.
"""

from typing import NamedTuple

import numpy as np

from waveforms._arrays import Array, batches, energy, power
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.spread import profiles_of
from waveforms._modulation.waveform import Waveform, to_blocks

# A sample this far below the signal's level, 30 dB, is weak. No transmitter saves power by sending it.
_WEAK = 1e-3
# A noise-like signal also has weak samples, where it passes through zero. Those are few, and come alone.
_SHORTEST_PAUSE = 4
_MOST_FADES = 0.25


class OnPower(NamedTuple):
    """How strongly some frames are sent while they are on.

    Attributes
    ----------
    gain : ndarray
        The power of a sample while the signal is on, over the mean power of the frames' symbols.
    duty_cycle : ndarray
        The share of the frame's samples in which the signal is on. Prefixes and idle time do not count.
    duration : ndarray
        The number of samples for which it is on.
    """

    gain: Array
    duty_cycle: Array
    duration: Array


def on_power(waveform: Waveform, symbols: Array) -> tuple[OnPower, OnPower]:
    """Measure the power while the signal is on, for each transmit element and for all of them together.

    Parameters
    ----------
    waveform : Waveform
    symbols : ndarray, shape (frames, elements, M·N)
        What each element sends. The power at each instant is averaged over the frames.

    Returns
    -------
    by_element : OnPower
        Its arrays have shape (elements,).
    total : OnPower
        The same for the sum of the elements' powers, which is on while any of them is. Its arrays have
        shape ().
    """
    inner = under_pulses(waveform)
    samples_per_symbol = waveform.sample_rate / inner.sample_rate
    waveform = inner

    frames, elements, _ = symbols.shape
    profiles: Array = np.zeros(1)
    for batch in batches(frames, elements * waveform.n_samples):
        profiles = profiles + power(to_blocks(waveform, symbols[batch])).sum(axis=0)
    profiles = profiles.reshape(elements, -1)[:, steady_samples(waveform)]
    symbol_power = energy(symbols).sum() / waveform.frame_size

    # There is one entry for each element, and a last one for their sum.
    gains = np.zeros(elements + 1)
    duty_cycles = np.zeros(elements + 1)
    for index, profile in enumerate([*profiles, profiles.sum(axis=0)]):
        if profile.any():
            on = _is_on(profile)
            gains[index] = profile[on].mean() / symbol_power / samples_per_symbol
            duty_cycles[index] = on.mean()
    durations = duty_cycles * profiles.shape[1] * samples_per_symbol
    by_element = OnPower(gains[:-1], duty_cycles[:-1], durations[:-1])
    total = OnPower(gains[-1], duty_cycles[-1], durations[-1])
    return by_element, total


def under_pulses(waveform: Waveform) -> Waveform:
    """Return the waveform beneath any root raised cosines, which spread each sample's energy evenly."""
    while isinstance(waveform, PulseShaped) and waveform.pulse is None:
        waveform = waveform.waveform
    return waveform


def _is_on(profile: Array) -> Array:
    """Mark the samples of a power `profile` in which the signal is on."""
    level = np.average(profile, weights=profile)  # silence has no weight in this mean
    weak = profile < _WEAK * level
    run_index = np.cumsum(~weak)  # the same for all the samples of one run of weak ones
    run_length = np.bincount(run_index, weights=weak)[run_index]
    on = ~weak | (run_length < _SHORTEST_PAUSE)
    if weak[on].mean() > _MOST_FADES:  # so many short gaps are pauses, as between the pulses of a train
        return ~weak
    return on


def steady_samples(waveform: Waveform) -> Array | slice:
    """Index the samples that the receiver keeps, without a linear waveform's ramps and padding.

    They run from the first to the last sample that has a quarter of the usual power or more.
    """
    if not isinstance(waveform, LinearWaveform):
        return slice(None)
    powers = profiles_of(waveform, None).by_time
    strong = np.flatnonzero(powers >= np.average(powers, weights=powers) / 4)
    first = strong[0]
    last = strong[-1]
    return first + np.flatnonzero(powers[first : last + 1] > 1e-20 * powers.max())
