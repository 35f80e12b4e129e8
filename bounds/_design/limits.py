"""What the CRB does not see of a frame: its sidelobes and its peaks. Both come with their gradients."""

from collections.abc import Callable
from math import comb, factorial

import numpy as np

from bounds._design.figures import Gradient, unit_symbols
from waveforms._core import Array, LinkModel, energy, peak_samples, power

_STEPS = 6  # to a resolution cell: a sidelobe between them is at most 3% higher
_HIGHEST = 8
_ORDER = 8  # the moment that is largest at about the level which 1% of frames exceed


class SidelobeLevels:
    """The ambiguity function over its peak, from one cell out to the delays and Dopplers that `box` spans.

    It is that of the pilots, or with "known" `data` the mean over those. The frame is one block, or with
    `repeated` the same in every symbol. It is taken from two delays half a cell apart, since a sampled signal
    with energy at both edges of its band looks quite different from each.
    """

    def __init__(self, model: LinkModel, box: Array, data: str, repeated: bool) -> None:
        cell, corner = model.resolution(None), np.append(box[0, 0], box.mean(axis=0)[1:])
        reach = np.floor((box[1] - box[0])[:2] / cell[:2] * _STEPS + 1e-9)
        steps = [np.arange(reach[0] + 1), np.arange(-reach[1], reach[1] + 1), *np.zeros((len(cell) - 2, 1))]
        self.axes = [
            start + own * size / _STEPS for start, own, size in zip(corner, steps, cell, strict=True)
        ]
        starts = np.array([0, min(_STEPS // 2, reach[0])])
        self.model, self.table = model, None
        self.origins = corner + np.outer(starts, np.eye(len(cell))[0]) * cell / _STEPS
        self.outside = np.nonzero(np.hypot((steps[0] - starts[:, None])[..., None], steps[1]) >= _STEPS)
        if data == "known":
            units = model.echoes(
                unit_symbols(model, np.arange(model.waveform.n_symbols) if repeated else None)
            )
            echoes = [units.echo(*origin[:, None]) for origin in self.origins]
            products = np.stack([units.products(each, *self.axes) for each in echoes], axis=1).conj()
            self.table = np.moveaxis(products, 0, -1)[self.outside].reshape(-1, len(products)).T
            self.energies = energy(np.stack(echoes, axis=1))

    def __call__(self, pilots: Array, amplitudes: Array) -> tuple[Array, Callable[[Array], Gradient]]:
        """The highest few levels, and the gradient of their sum under any weights."""
        model = self.model
        if self.table is None:
            echoes = model.echoes(sent := np.resize(pilots, (2, model.sent_size)))
            echo = echoes.echo(*self.origins.T)
            products = echoes.products(echo, *self.axes)[self.outside].ravel().conj()
            peaks = energy(echo)
        else:
            products, peaks = amplitudes**2 @ self.table, amplitudes**2 @ self.energies
        levels = np.abs(products) / peaks[self.outside[0]]
        top = np.argsort(-levels)[:_HIGHEST]
        origin, *index = (each[top] for each in self.outside)

        def gradient(weights: Array) -> Gradient:
            own = (origin == np.arange(2)[:, None]) * weights / peaks[:, None]
            by_product, by_peak = own * np.exp(1j * np.angle(products[top])), -own @ levels[top]
            if self.table is not None:
                by_power = (self.table[:, top] @ by_product.sum(axis=0).conj()).real + self.energies @ by_peak
                return 0 * pilots, 2 * amplitudes * by_power
            lobes = self.origins[origin]
            lobes[:, :2] = np.column_stack([axis[each] for axis, each in zip(self.axes, index, strict=False)])
            echoed = model.forward(sent, lobes, by_product[..., None]) + 2 * by_peak[:, None] * echo
            found = model.adjoint(echo, lobes, by_product[..., None])
            found += model.adjoint(echoed, self.origins, np.eye(2)[..., None])
            return found.reshape(-1, len(pilots)).sum(axis=0), 0 * amplitudes

        return levels[top], gradient


class PeakPower:
    """A smooth stand-in for the PAPR of a block of `size` symbols, in dB up to a constant.

    With Gaussian data each sample has a Rice distribution. This is the root of their summed high moments.
    """

    def __init__(self, model: LinkModel, size: int) -> None:
        samples = peak_samples(model.waveform, np.eye(size, model.waveform.frame_size, dtype=complex))
        self.samples = samples[:, power(samples).any(axis=0)]
        self.powers = power(self.samples)
        self.terms = np.array([comb(_ORDER, k) * factorial(_ORDER) / factorial(k) for k in range(_ORDER + 1)])

    def __call__(self, pilots: Array, amplitudes: Array) -> tuple[float, Gradient]:
        mean, variance = pilots @ self.samples, amplitudes**2 @ self.powers + 1e-12
        # E|s|^(2q) = Σ_k terms[k]·|mean|^(2k)·variance^(q − k)
        rising = np.vander(power(mean), _ORDER + 1, increasing=True)
        falling, orders = np.vander(variance, _ORDER + 1) * self.terms, np.arange(_ORDER + 1)
        moment, by_mean = np.sum(rising * falling), (rising[:, :-1] * falling[:, 1:]) @ orders[1:]
        by_variance, scale = (rising * falling) @ orders[::-1] / variance, 20 / np.log(10) / _ORDER / moment
        gradient = (
            self.samples.conj() @ (by_mean * mean) * scale,
            amplitudes * (self.powers @ by_variance) * scale,
        )
        return 10 * np.log10(moment) / _ORDER, gradient
