"""The one way from symbols to samples: transmit stages, channel, clutter, noise, receive stages."""

from collections.abc import Sequence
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


class SignalPath(NamedTuple):
    """A link: its ideal `model`, and what it has beyond that."""

    model: LinkModel
    impairments: Sequence[Impairment]
    clutter: ClutterModes | None


@attrs.frozen(eq=False)
class Reception:
    """Some frames at a receiver, ready for any level of noise.

    Attributes
    ----------
    echo, noise : flat frames, the echo with any clutter and the noise of power 1. They are demodulated unless
        there are `stages`.
    stages : the receiver's. Without any, a frame is `echo` + level·`noise`, which callers may exploit.
    grams : each frame's `Echoes.gram` in the ideal link, if that was asked for.
    seeds : those of the link's impairments, with which other symbols can meet the same phase noise.
    duty_cycle : the share of the kept samples in which the transmitter is on; 1 if no stage depends on it.
    """

    waveform: Waveform
    echo: Array
    noise: Array
    stages: Stages
    grams: Array
    seeds: Sequence[int]
    duty_cycle: float

    def received(self, levels: Array, rows: Array | slice = slice(None)) -> Array:
        """The flat demodulated frames `rows`, with noise of the amplitudes `levels`: one, or one a frame."""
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
        """For `vectors` v (frames, count, size), the u with Re uᴴ·(white noise) = Re vᴴ·(the noise received).

        The receiver's stages must take each sample s to μ·s + ν·conj(s), as oscillators and mixers do.
        """
        if not self.stages:
            return vectors
        waveform, shape = self.waveform, (len(self.echo), -1, self.waveform.n_samples)
        echo, level = self.echo.reshape(shape), np.abs(self.echo).max() or 1.0
        base, *moved = (
            _through(self.stages, waveform, echo + level * each)[rows] / level
            for each in (0, 1, 1j, self.noise.reshape(shape))
        )
        one, jay, noisy = np.subtract(moved, base)
        direct, image, noise = (one - 1j * jay) / 2, (one + 1j * jay) / 2, self.noise.reshape(shape)[rows]
        if np.abs(noisy - direct * noise - image * noise.conj()).max() > 1e-9:
            raise ValueError(
                "An impairment at the receiver acts after the noise and is not linear in each sample, as a "
                "Quantiser is not, so the misspecified bound does not hold; simulate it with MonteCarlo."
            )
        kept = Timing.of(waveform).times.ravel() + waveform._dropped
        samples = waveform._received_blocks(vectors.reshape(*vectors.shape[:2], -1, len(kept)))
        samples = samples.reshape(*samples.shape[:3], -1)
        found = direct[:, None][..., kept].conj() * samples + image[:, None][..., kept] * samples.conj()
        return found.reshape(vectors.shape)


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
    """Send flat `symbols` past targets at `coords` (frames or 1, K, D), of `gains` (frames or 1, K).

    The noise on the samples that the receiver keeps is drawn first and the clutter next, so impairments
    change neither.
    `by_element` draws it for one element after another, so that the first has that of a lone antenna.
    `seeds` repeats the random impairments of an earlier `Reception` of as many frames.
    """
    model, waveform, frames = path.model, path.model.waveform, len(symbols)
    noise = complex_normal(rng, (frames, model.size))
    if by_element:
        noise = noise.reshape(prod(model.shapes.elements), frames, -1).swapaxes(0, 1).reshape(frames, -1)
    clutter = [] if path.clutter is None else [(path.clutter.coords[None], path.clutter.draw(rng, frames))]
    if seeds is None:
        seeds = [int(rng.integers(2**63)) if each.random else 0 for each in path.impairments]
    stages = [
        (own, seed) for each, seed in zip(path.impairments, seeds, strict=True) for own in each._stages()
    ]
    sending: Stages = [(stage, seed) for stage, seed in stages if not stage.at_receiver]
    receiving: Stages = [(stage, seed) for stage, seed in stages if stage.at_receiver]
    duty_cycle = 1.0
    if any(isinstance(stage, LevelledImpairment) for stage, _ in stages):
        element_powers, duty_cycle = _transmit_levels(model, symbols)
        sending = _with_setting(sending, Setting(element_powers, not model.channel._carries_any_samples))
    if grams or not stages:
        echo, inner = ideal_echo(model, symbols, coords, gains, grams)
    if stages:
        radiated = _through(sending, waveform, waveform.modulate(model.by_element(symbols)))
        echo = model.propagate(radiated, coords, gains)
    for paths in clutter:
        echo += model.propagate(radiated, *paths) if stages else ideal_echo(model, symbols, *paths)[0]
    if receiving:
        samples = complex_normal(rng, echo.shape)
        blocks = waveform._received_blocks(noise.reshape(*echo.shape[:2], -1))
        samples.reshape(*blocks.shape[:-1], -1)[..., waveform._dropped :] = blocks
        noise = samples.reshape(frames, -1)
    elif stages:
        echo = waveform.demodulate(echo)
    inner = inner if grams else np.empty(0)
    return Reception(waveform, echo.reshape(frames, -1), noise, receiving, inner, seeds, duty_cycle)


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
    """The flat demodulated echo with no impairments, and with `grams` each frame's `Echoes.gram`."""
    total, inner, count = np.zeros((len(symbols), model.size), complex), [], gains.shape[1]
    cost = model.size * count if grams else model.size // 2
    for part in tracked(batches(len(symbols), cost, 2**16), "echo") if count else ():
        echoes = model.echoes(symbols[part])
        scene = [each if len(each) == 1 else each[part] for each in (coords, gains)]
        summed, own = echoes.sum_and_gram(*scene) if grams else (echoes.superpose(*scene), np.empty(0))
        total[part] = echoes.restore(summed)
        inner.append(own)
    return total, np.concatenate(inner) if count else np.empty(0)


def _through(stages: Stages, waveform: Waveform, samples: Array) -> Array:
    for stage, seed in stages:
        result = stage.apply(samples, waveform, np.random.default_rng(seed))
        samples = returned(stage, "apply", result, samples.shape)
        checks.array(f"{type(stage).__name__}.apply's result", samples, complex)
    return samples
