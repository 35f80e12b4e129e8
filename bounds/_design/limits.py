"""What the CRB does not see of a frame: its sidelobes and its peaks. Both come with their gradients."""

from collections.abc import Callable
from math import comb, factorial

import numpy as np

from waveforms import Waveform
from waveforms._core import Array, LinkModel, energy, peak_samples, power

Gradient = tuple[Array, Array]
"""A gradient in the pilots, and one in the amplitudes."""

_STEPS = 6  # to a resolution cell: a sidelobe between them is at most 3% higher
_HIGHEST = 8  # sidelobes that are returned, since lowering the highest alone would raise the next
_ORDER = 8  # the moment that is largest at about the level which 1% of frames exceed


class SidelobeLevels:
    """The ambiguity function over its peak, from one cell out to the delays and Dopplers that `box` spans.

    It is taken from two delays half a cell apart, since a sampled signal with energy at both edges of its
    band looks quite different from each.

    Parameters
    ----------
    model : LinkModel
        The link.
    box : ndarray, shape (2, D)
        The scene's lowest and highest coordinates.
    units : ndarray, shape (amplitudes, sent_size), or None
        None gives the ambiguity function of the pilots. For known data it is the mean over the data instead,
        and each row here is a frame of ones in the places of one amplitude.
    """

    def __init__(self, model: LinkModel, box: Array, units: Array | None) -> None:
        cell = model.resolution(None)
        corner = np.append(box[0, 0], box.mean(axis=0)[1:])
        reach = np.floor((box[1] - box[0])[:2] / cell[:2] * _STEPS + 1e-9)
        steps = [np.arange(reach[0] + 1), np.arange(-reach[1], reach[1] + 1), *np.zeros((len(cell) - 2, 1))]
        self.model = model
        self.axes = [
            start + step * size / _STEPS for start, step, size in zip(corner, steps, cell, strict=True)
        ]
        # `outside` indexes the grid (origin, delay, Doppler) wherever it is outside the main lobe.
        starts = np.array([0, min(_STEPS // 2, reach[0])])
        self.origins = corner + np.outer(starts, np.eye(len(cell))[0]) * cell / _STEPS
        self.outside = np.nonzero(np.hypot((steps[0] - starts[:, None])[..., None], steps[1]) >= _STEPS)
        self.table = None
        if units is not None:
            unit_echoes = model.echoes(units)
            at_origins = [unit_echoes.echo(*origin[:, None]) for origin in self.origins]
            products = np.stack(
                [unit_echoes.products(echo, *self.axes) for echo in at_origins], axis=1
            ).conj()
            self.table = np.moveaxis(products, 0, -1)[self.outside].reshape(-1, len(products)).T
            self.energies = energy(np.stack(at_origins, axis=1))

    def __call__(self, pilots: Array, amplitudes: Array) -> tuple[Array, Callable[[Array], Gradient]]:
        """Return the highest few levels, and a function for the gradient of their weighted sum.

        `pilots` are those of a whole flat frame, and there is one of `amplitudes` for each of the `units`.
        """
        model = self.model
        if self.table is None:
            sent = np.tile(pilots, (2, 1))  # one frame for each origin
            echoes = model.echoes(sent)
            origin_echoes = echoes.echo(*self.origins.T)
            products = echoes.products(origin_echoes, *self.axes)[self.outside].ravel().conj()
            peaks = energy(origin_echoes)
        else:
            products = amplitudes**2 @ self.table
            peaks = amplitudes**2 @ self.energies
        levels = np.abs(products) / peaks[self.outside[0]]
        highest = np.argsort(-levels)[:_HIGHEST]
        origin_index, delay_index, doppler_index = (indices[highest] for indices in self.outside)

        def gradient(weights: Array) -> Gradient:
            # A level is |product|/peak, so the chain rule goes through both. There is a row for each origin.
            belongs_to_origin = origin_index == np.arange(2)[:, None]
            by_magnitude = belongs_to_origin * weights / peaks[:, None]
            by_product = by_magnitude * np.exp(1j * np.angle(products[highest]))
            by_peak = -by_magnitude @ levels[highest]
            if self.table is not None:
                through_products = (self.table[:, highest] @ by_product.sum(axis=0).conj()).real
                by_power = through_products + self.energies @ by_peak
                return 0 * pilots, 2 * amplitudes * by_power

            # The pilots enter a product twice: in the echo from the sidelobe, and in that from the origin.
            lobes = self.origins[origin_index]
            lobes[:, 0] = self.axes[0][delay_index]
            lobes[:, 1] = self.axes[1][doppler_index]
            lobe_echoes = model.forward(sent, lobes, by_product[..., None])
            by_origin_echo = lobe_echoes + 2 * by_peak[:, None] * origin_echoes
            by_pilots = model.adjoint(origin_echoes, lobes, by_product[..., None])
            by_pilots += model.adjoint(by_origin_echo, self.origins, np.eye(2)[..., None])
            return by_pilots.sum(axis=0), 0 * amplitudes

        return levels[highest], gradient


class PeakPower:
    """A smooth stand-in for the PAPR of some frames of `waveform`, in dB up to a constant.

    With Gaussian data each sample s has a Rice distribution, whose moments are polynomials in its mean and
    its variance. The stand-in is the q-th root of Σ E|s|^(2q) over the samples.
    """

    def __init__(self, waveform: Waveform) -> None:
        samples = peak_samples(waveform, np.eye(waveform.frame_size, dtype=complex))
        self.samples = samples[:, power(samples).any(axis=0)]
        self.powers = power(self.samples)
        self.terms = np.array([comb(_ORDER, k) * factorial(_ORDER) / factorial(k) for k in range(_ORDER + 1)])

    def __call__(self, pilots: Array, amplitudes: Array) -> tuple[float, Gradient]:
        """Return the stand-in and its gradient, for `pilots` and `amplitudes` shaped (frames, frame_size)."""
        mean = pilots @ self.samples
        variance = amplitudes**2 @ self.powers + 1e-12
        # E|s|^(2q) = Σ_k terms[k]·|mean|^(2k)·variance^(q − k)
        rising = np.vander(power(mean).ravel(), _ORDER + 1, increasing=True)
        falling = np.vander(variance.ravel(), _ORDER + 1) * self.terms
        orders = np.arange(_ORDER + 1)
        moment = np.sum(rising * falling)
        by_mean = ((rising[:, :-1] * falling[:, 1:]) @ orders[1:]).reshape(mean.shape)
        by_variance = ((rising * falling) @ orders[::-1]).reshape(mean.shape) / variance
        scale = 20 / np.log(10) / _ORDER / moment
        by_pilots = scale * (by_mean * mean) @ self.samples.conj().T
        by_amplitudes = scale * amplitudes * (by_variance @ self.powers.T)
        return 10 * np.log10(moment) / _ORDER, (by_pilots, by_amplitudes)
