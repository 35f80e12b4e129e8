"""The one signal path of every simulation: transmit stages, channel, clutter, noise, receive stages.

A link without impairments stays among the symbols, where the channel has its fast echoes. With impairments,
the frames are modulated, and the channel acts on time samples. The noise is kept apart from the echo until a
level is asked for, so that one simulation serves a whole curve of SNRs.
"""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, complex_normal, energy, power
from waveforms._channels.doppler import Timing
from waveforms._link.clutter_modes import ClutterModes
from waveforms._link.model import LinkModel
from waveforms._modulation.duty import on_power
from waveforms._modulation.impairment import Impairment, LevelledImpairment, Setting
from waveforms._modulation.waveform import Waveform, block_shape, kept_samples, returned
from waveforms._progress import tracked

Stages = Sequence[tuple[Impairment, int]]
"""Impairments in order, each with the seed of its own generator."""

_ROUNDING = 1e-12  # of a stage's measured gain


class SignalPath(NamedTuple):
    """The ideal `model` of a link, with the impairments and the clutter that the model leaves out."""

    model: LinkModel
    impairments: Sequence[Impairment]
    clutter: ClutterModes | None


@attrs.frozen(eq=False)
class Reception:
    """Some frames at a receiver, ready for any level of noise.

    Attributes
    ----------
    waveform : Waveform
        The waveform that was sent.
    echo, noise : ndarray
        Flat frames of the echo with any clutter, and of noise of power 1. They are time samples if there are
        `stages`, and are demodulated otherwise.
    stages : Stages
        The receiver's impairments. Without any, a frame is `echo` + level·`noise`, which callers may exploit.
    grams : ndarray
        Each frame's `Echoes.gram` in the ideal link. It is empty unless it was asked for.
    seeds : sequence of int
        The seeds of the link's impairments, with which other symbols can meet the same phase noise.
    duty_cycle : float
        The share of the kept samples in which the transmitter is on. It is 1 if no stage depends on it.
    """

    waveform: Waveform
    echo: Array
    noise: Array
    stages: Stages
    grams: Array
    seeds: Sequence[int]
    duty_cycle: float

    def received(self, levels: Array, rows: Array | slice = slice(None)) -> Array:
        """Return the flat demodulated frames `rows`, with noise of the amplitudes `levels`.

        There is one level for all frames, or one per frame.
        """
        levels = np.broadcast_to(np.reshape(levels, (-1, 1)), (len(self.echo), 1))
        if not self.stages:
            return self.noise[rows] * levels[rows] + self.echo[rows]
        samples = self._by_element(self.noise * levels + self.echo)
        stages = self.stages
        if self.duty_cycle < 1:
            stages = _with_setting(stages, Setting(self._on_over_mean(levels**2)))
        impaired = _through(stages, self.waveform, samples)
        return self.waveform.demodulate(impaired).reshape(len(samples), -1)[rows]

    def noise_energies(self) -> Array:
        """Return the energy of each frame's unit noise on the samples that the receiver keeps."""
        if not self.stages:
            return energy(self.noise)
        return energy(kept_samples(self.waveform, self._by_element(self.noise))).sum(axis=1)

    def _by_element(self, flat: Array) -> Array:
        """Reshape flat frames of time samples to (frames, elements, n_samples)."""
        return flat.reshape(len(flat), -1, self.waveform.n_samples)

    def _on_over_mean(self, noise_power: Array) -> Array:
        """Return the power while the echo is on over the whole frame's, shaped (frames, elements).

        The echo is on for as long as the transmitter was, but later, so its strongest samples show when.
        """
        echo_power = power(kept_samples(self.waveform, self._by_element(self.echo)))
        count = max(1, round(self.duty_cycle * echo_power.shape[-1]))
        while_on = np.partition(echo_power, -count, axis=-1)[..., -count:].mean(axis=-1) + noise_power
        overall = echo_power.mean(axis=-1) + noise_power
        return np.divide(while_on, overall, out=np.ones(overall.shape), where=overall > 0)

    def noise_responses(self, vectors: Array, rows: slice) -> Array:
        """Carry `vectors` v (frames, count, size) of the frames `rows` back through the receiver's stages.

        The result u has the same shape, and Re uᴴ·(white noise) is distributed as Re vᴴ·(the noise received).
        """
        if not self.stages:
            return vectors
        direct, image = (gains[rows] for gains in self._widely_linear_gains)
        if np.abs(power(direct) - 1).max() < _ROUNDING and power(image).max() < _ROUNDING**2:
            return vectors  # an oscillator only turns the samples, which leaves the noise white
        kept = Timing.of(self.waveform).times.ravel() + self.waveform._dropped
        blocks = self.waveform._received_blocks(vectors.reshape(*vectors.shape[:2], -1, len(kept)))
        samples = blocks.reshape(*blocks.shape[:3], -1)
        responses = direct[:, None][..., kept].conj() * samples + image[:, None][..., kept] * samples.conj()
        return responses.reshape(vectors.shape)

    @cached_property
    def _widely_linear_gains(self) -> tuple[Array, Array]:
        """Return the gains μ and ν with which the stages take a change s of a sample to μ·s + ν·conj(s).

        Oscillators and mixers act in this way. The changes s = 1 and s = j give the two gains, each shaped
        (frames, elements, n_samples). The noise then tests them, and stages that fail are refused.
        """
        echo = self._by_element(self.echo)
        noise = self._by_element(self.noise)
        level = np.abs(self.echo).max() or 1.0

        def output(change: complex | Array) -> Array:
            return _through(self.stages, self.waveform, echo + level * change) / level

        unchanged = output(0)
        real_response = output(1) - unchanged
        imaginary_response = output(1j) - unchanged
        direct = (real_response - 1j * imaginary_response) / 2
        image = (real_response + 1j * imaginary_response) / 2
        residual = output(noise) - unchanged - direct * noise - image * noise.conj()
        if np.abs(residual).max() > 1e-9:
            raise ValueError(
                "An impairment at the receiver acts after the noise and is not linear in each sample (a "
                "Quantiser is an example), so the misspecified bound does not hold; simulate it with "
                "MonteCarlo."
            )
        return direct, image


def simulate(
    path: SignalPath,
    symbols: Array,
    coords: Array,
    gains: Array,
    rng: np.random.Generator,
    *,
    by_element: bool = False,
    grams: bool = False,
    seeds: Sequence[int] | None = None,
) -> Reception:
    """Send frames along a link, and draw the noise and the clutter.

    The noise on the samples that the receiver keeps is drawn first, and the clutter next. So adding an
    impairment changes neither.

    Parameters
    ----------
    path : SignalPath
        The link.
    symbols : ndarray, shape (frames, sent_size)
        The flat frames to send.
    coords : ndarray, shape (frames or 1, K, D)
        The targets' coordinates in working units.
    gains : ndarray, shape (frames or 1, K)
        The targets' gains.
    rng : numpy.random.Generator
        The generator of the noise, the clutter and the impairments' seeds.
    by_element : bool
        Whether to draw the noise of one element after another, so that the first has that of a single
        antenna.
    grams : bool
        Whether to compute `Reception.grams` too.
    seeds : sequence of int, optional
        The seeds of an earlier `Reception` of as many frames, to repeat its random impairments.
    """
    model = path.model
    model.require_room()
    waveform = model.waveform
    n_frames = len(symbols)
    noise = complex_normal(rng, (n_frames, model.size))
    if by_element:
        noise = noise.reshape(prod(model.shapes.elements), n_frames, -1).swapaxes(0, 1).reshape(n_frames, -1)
    clutter = path.clutter
    clutter_gains = np.empty(0) if clutter is None else clutter.draw(rng, n_frames)
    if seeds is None:
        seeds = [int(rng.integers(2**63)) if impairment.random else 0 for impairment in path.impairments]

    tx_stages, rx_stages = _split_stages(path.impairments, seeds)
    stages = [*tx_stages, *rx_stages]
    duty_cycle = 1.0
    if any(isinstance(stage, LevelledImpairment) for stage, _ in stages):
        element_powers, duty_cycle = _transmit_levels(model, symbols)
        tx_stages = _with_setting(tx_stages, Setting(element_powers, not model.channel._carries_any_samples))

    gram_matrices = np.empty(0)
    if not stages:
        echo, gram_matrices = ideal_echo(model, symbols, coords, gains, grams)
        if clutter is not None:
            echo += clutter.echo(symbols, clutter_gains)
    else:
        if grams:
            _, gram_matrices = ideal_echo(model, symbols, coords, gains, grams=True)
        radiated = _through(tx_stages, waveform, waveform.modulate(model.by_element(symbols)))
        echo = model.propagate(radiated, coords, gains)
        if clutter is not None:
            echo += clutter.propagate(radiated, clutter_gains)
        if rx_stages:
            noise = _noise_in_time(waveform, noise, echo.shape, rng)
        else:
            echo = waveform.demodulate(echo)
    return Reception(waveform, echo.reshape(n_frames, -1), noise, rx_stages, gram_matrices, seeds, duty_cycle)


def _split_stages(impairments: Sequence[Impairment], seeds: Sequence[int]) -> tuple[Stages, Stages]:
    """Return the stages of `impairments` at the transmitter, and those at the receiver."""
    tx_stages = []
    rx_stages = []
    for impairment, seed in zip(impairments, seeds, strict=True):
        for stage in impairment._stages():
            if stage.at_receiver:
                rx_stages.append((stage, seed))
            else:
                tx_stages.append((stage, seed))
    return tx_stages, rx_stages


def _noise_in_time(
    waveform: Waveform, noise: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Return flat frames of time samples that demodulate to `noise`, with new noise in their prefixes.

    `shape` is (frames, elements, n_samples).
    """
    samples = complex_normal(rng, shape)
    blocks = waveform._received_blocks(noise.reshape(*shape[:2], -1))
    samples_by_block = samples.reshape(*blocks.shape[:-1], -1)  # a view
    samples_by_block[..., waveform._dropped :] = blocks
    return samples.reshape(len(samples), -1)


def _transmit_levels(model: LinkModel, symbols: Array) -> tuple[Array, float]:
    """Return each transmit element's power while it sends, (elements,), and `Reception.duty_cycle`."""
    by_element, total = on_power(model.waveform, model.by_element(symbols))
    # Levels are stated for symbols of mean power 1. But frames that were given silence, and were not scaled
    # up to make up for it, are sent at their own level.
    symbol_power = np.clip(power(symbols).mean(), total.duty_cycle, 1)
    powers = by_element.gain * symbol_power
    return np.where(powers > 0, powers, 1), float(total.duration / prod(block_shape(model.waveform)))


def _with_setting(stages: Stages, setting: Setting) -> Stages:
    """Set those of `stages` that depend on the signal's power while it is on."""
    return [
        (stage._with_setting(setting) if isinstance(stage, LevelledImpairment) else stage, seed)
        for stage, seed in stages
    ]


def ideal_echo(
    model: LinkModel, symbols: Array, coords: Array, gains: Array, grams: bool = False
) -> tuple[Array, Array]:
    """Return the flat demodulated echo with no impairments, and each frame's `Echoes.gram`.

    The arguments are those of `simulate`. Without `grams`, the second result is empty.
    """
    n_targets = gains.shape[1]
    shape = (len(symbols), model.size)
    if not n_targets:
        return np.zeros(shape, complex), np.empty(0)
    echo = np.empty(shape, complex)
    gram_matrices = []
    cost = model.size * n_targets if grams else model.size // 2
    for rows in tracked(batches(len(symbols), cost, 2**16), "echo"):
        echoes = model.echoes(symbols[rows])
        batch_coords = coords if len(coords) == 1 else coords[rows]
        batch_gains = gains if len(gains) == 1 else gains[rows]
        if grams:
            batch_echo, batch_grams = echoes.sum_and_gram(batch_coords, batch_gains)
            gram_matrices.append(batch_grams)
        else:
            batch_echo = echoes.superpose(batch_coords, batch_gains)
        echo[rows] = echoes.restore(batch_echo)
    return echo, np.concatenate(gram_matrices) if grams else np.empty(0)


def _through(stages: Stages, waveform: Waveform, samples: Array) -> Array:
    """Apply `stages` in order to `samples` (frames, elements, n_samples), and check what each returns."""
    for stage, seed in stages:
        result = stage.apply(samples, waveform, np.random.default_rng(seed))
        samples = returned(stage, "apply", result, samples.shape)
        checks.array(f"{type(stage).__name__}.apply's result", samples, complex)
    return samples
