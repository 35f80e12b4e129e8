"""What a link's impairments cost a receiver, as noise.

By Bussgang's decomposition (Bussgang, 1952) an impaired frame is a multiple of the ideal echo, plus a
remainder that is uncorrelated with it. Simulated frames are regressed on their ideal echoes, and the
remainder is counted as Gaussian noise. A gain that is common to a frame, and a frequency offset, belong to
the channel and cost nothing.

The remainder has two parts. One is white, as a fine quantiser's error is. The other arrives through the
channel with the data, as an amplifier's distortion does, so that neither an antenna array nor oversampling
reduces it. With G = H·diag(√data power), its covariance is taken as

    white·I + κ·G·Gᴴ,

and the two numbers follow from the remainder's energy before and after the matched filter Gᴴ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bounds._fisher.paths import Moments, PathSet
from waveforms import Constellation, FrequencyOffset, Impairment, Link
from waveforms._core import (
    Array,
    DataOperator,
    LinkModel,
    SignalPath,
    complex_normal,
    energy,
    model_of,
    power,
    simulate,
)

# Values simulated, over all frames: at first, in one batch, and at most.
_FIRST_VALUES = 2**12
_BATCH_VALUES = 2**18
_MOST_VALUES = 2**21
# Frames simulated whatever their size, since phase noise differs widely from frame to frame.
_LEAST_FRAMES = 16
_MOST_FRAMES = 256
# Below this SNR of a sample the noise alone drives the receiver's stages, so their effect no longer changes.
_LOWEST_SNR = 0.01
_MOST_LEVERAGE = 0.9  # a fit to a lone pulse leaves nothing of its remainder to scale up
_FLAT = 1.02  # where G·Gᴴ is this close to a multiple of I, the two parts cannot be told apart, and need not


class Distortion(NamedTuple):
    """An impaired link, as an ideal one with more noise and with distorted data.

    Attributes
    ----------
    snr_factor : float
        The SNR of the distorted data over the white noise, relative to the ideal link's SNR.
    share : float
        The distortion's share of the distorted data's power, κ/(1 + κ).
    matched_factor : float
        The SNR after a matched filter, relative to the ideal link's. The channel is estimated at this SNR.
    error : float
        The relative standard error that the simulation leaves in a rate.
    """

    snr_factor: float = 1.0
    share: float = 0.0
    matched_factor: float = 1.0
    error: float = 0.0


class _Energies(NamedTuple):
    """The energies in each simulated frame. Every field is shaped (frames,)."""

    ideal: Array
    fitted: Array  # that of the best fit α·(ideal echo)
    noise_in: Array
    noise_out: Array  # the part of the output that changes sign with the noise
    remainder: Array  # the rest, less the fit
    matched_remainder: Array
    first_moment: Array  # its mean is tr(G·Gᴴ)
    second_moment: Array  # its mean is tr((G·Gᴴ)²)


def costly_impairments(link: Link) -> Sequence[Impairment]:
    """Return the link's impairments less any frequency offset, which a receiver takes for Doppler."""
    return [stage for stage in link.impairments if type(stage) is not FrequencyOffset]


def distortion_of(
    link: Link,
    moments: Moments,
    paths: PathSet,
    alphabet: Constellation | None,
    rng: np.random.Generator,
    accuracy: float,
) -> Distortion:
    """Measure what the link's hardware does to one frame's pilots and data, over `paths` at one SNR.

    The data come from `alphabet`, or are Gaussian if that is None. The number of frames doubles until the
    relative standard error of the rate is under `accuracy`.
    """
    model = model_of(link)
    path = SignalPath(model, costly_impairments(link), None)
    operator = DataOperator(model, paths.coords, paths.relative, moments.power[0])
    noise_power = min(float(paths.noise[0]), power(paths.relative).sum() / _LOWEST_SNR)

    batches = list[_Energies]()
    frames = 0
    wanted = max(_FIRST_VALUES // model.size, _LEAST_FRAMES)
    while True:
        while frames < wanted:
            count = min(wanted - frames, max(_BATCH_VALUES // model.size, 1))
            symbols = moments.pilots + np.sqrt(moments.power) * _data(model, alphabet, rng, count)
            batches.append(_simulated(path, operator, symbols, noise_power, rng))
            frames += count
        energies = _Energies(*map(np.concatenate, zip(*batches, strict=True)))
        distortion = _fitted(energies, model.size, noise_power, int(np.count_nonzero(moments.power)))
        if distortion.error <= accuracy or frames >= max(_MOST_VALUES // model.size, _MOST_FRAMES):
            return distortion
        wanted *= 2


def _data(model: LinkModel, alphabet: Constellation | None, rng: np.random.Generator, frames: int) -> Array:
    """Draw data of unit power, shaped (frames, symbols)."""
    shape = (frames, model.sent_size)
    if alphabet is not None:
        return alphabet.draw(rng, (1, *shape))[0]
    return rng.standard_normal(shape) if model.real_symbols else complex_normal(rng, shape)


def _simulated(
    path: SignalPath, operator: DataOperator, symbols: Array, noise_power: float, rng: np.random.Generator
) -> _Energies:
    """Send `symbols` (frames, symbols) through the hardware, and regress each element's frame on its echo."""
    model = path.model
    frames = len(symbols)
    reception = simulate(path, symbols, operator.coords[None], operator.weights[..., 0], rng)
    # The same noise with both signs: their mean is free of noise wherever the stages are linear.
    level = np.sqrt(noise_power)
    plus, minus = (model.basis.project(reception.received(np.array(sign * level))) for sign in (1, -1))
    by_element = (frames, int(np.prod(model.shapes.elements)), -1)
    impaired = ((plus + minus) / 2).reshape(by_element)
    ideal = operator.forward(symbols, operator.weights).reshape(by_element)

    ideal_energy = np.maximum(energy(ideal), 1e-300)
    gains = (ideal.conj() * impaired).sum(axis=2) / ideal_energy
    # The fit takes a share of each sample's remainder with it, and counts that as signal.
    shares = np.minimum(power(ideal) / ideal_energy[..., None], _MOST_LEVERAGE)
    remainder = (impaired - gains[..., None] * ideal) / np.sqrt(1 - shares)
    fitted_energy = power(gains) * ideal_energy - (shares * power(remainder)).sum(axis=2)
    remainder = remainder.reshape(frames, -1)

    def matched(vectors: Array) -> Array:
        return energy(operator.backward(vectors, operator.weights) * operator.amplitudes)

    probe_echoes = operator.apply(operator.probes(rng, frames))
    return _Energies(
        ideal=ideal_energy.sum(axis=1),
        fitted=fitted_energy.sum(axis=1),
        noise_in=noise_power * reception.noise_energies(),
        noise_out=energy(plus - minus) / 4,
        remainder=energy(remainder),
        matched_remainder=matched(remainder),
        first_moment=energy(probe_echoes),
        second_moment=matched(probe_echoes),
    )


def _fitted(energies: _Energies, size: int, noise_power: float, data_symbols: int) -> Distortion:
    """Fit white·I + κ·G·Gᴴ to the `energies` of frames of `size` values."""
    mean = _Energies(*(values.mean() for values in energies))
    first = mean.first_moment
    second = mean.second_moment
    gain = max(float(mean.fitted / mean.ideal), 1e-12)  # the mean of |α|²
    if first < 1e-100:  # no data arrive, with any hardware
        return Distortion()

    # remainder = white·size + κ·first, and matched_remainder = white·first + κ·second.
    matched = mean.matched_remainder / first
    kappa = 0.0
    if second * size > _FLAT * first**2:
        excess = mean.matched_remainder * size - mean.remainder * first
        kappa = float(np.clip(excess / (second * size - first**2), 0, mean.matched_remainder / second))
    thermal = noise_power * mean.noise_out / mean.noise_in
    white = thermal + matched - kappa * second / first
    total = max(float(thermal + matched), 1e-300)

    # To first order, each frame moves the SNR after the matched filter by this share.
    influence = (
        (energies.fitted - gain * energies.ideal) / (gain * mean.ideal)
        - (energies.matched_remainder - matched * energies.first_moment) / (first * total)
        - (noise_power * energies.noise_out - thermal * energies.noise_in) / (mean.noise_in * total)
    )
    snr = gain * first / data_symbols / total
    rate_slope = snr / (1 + snr) / np.log1p(snr)  # of log(rate) against log(SNR)
    return Distortion(
        snr_factor=float((gain + kappa) * noise_power / max(float(white), 1e-12 * noise_power)),
        share=float(kappa / (gain + kappa)),
        matched_factor=float(gain * noise_power / total),
        error=float(rate_slope * influence.std() / np.sqrt(len(influence))),
    )
