"""Fisher information of any link."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.average import average_gram
from bounds._fisher.clutter import clutter_grams, frames_to_average
from bounds._fisher.html import html_table
from bounds._fisher.inverse import pseudo_inverse
from bounds._fisher.parameters import ParameterOrder, normalised_information, outer
from bounds._fisher.paths import PathSet
from bounds._fisher.unknown_data import unknown_data_information
from waveforms import Link, SymbolSource, Target
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    Targets,
    Usage,
    as_targets,
    checks,
    clutter_of,
    model_of,
)

_USAGE = Usage("the Cramér-Rao bound", (*ECHO_PARTS, "clutter"), leaves_out=IDEAL_HARDWARE)


@attrs.frozen(eq=False, repr=False)
class FisherInformation:
    """What `fisher_information` returns. Leading axes, if any, are those of `symbols` and `snr_db`."""

    _normalised: Array
    _scales: Array
    _layout: ParameterOrder
    _samples: Array | None
    _title: str
    _link: Link

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of `matrix`: amplitude, phase and the link's coordinates, of each target in turn."""
        return self._layout.names

    @property
    def matrix(self) -> Array:
        """The matrix in SI units (radians, seconds, hertz), shaped (..., parameters, parameters)."""
        return self._normalised / outer(self._scales)

    @property
    def exact(self) -> bool:
        """False if the average over symbols, or the trace term of unknown data, was sampled."""
        return self._samples is None

    @property
    def standard_error(self) -> Array:
        """The standard error of each entry of `matrix`; zero if it is exact."""
        if self._samples is None:
            return np.zeros_like(self.matrix)
        return self._samples.std(axis=0, ddof=1) / np.sqrt(len(self._samples)) / outer(self._scales)

    def profile(self, unknown: str | Iterable[str] = "gain") -> Array:
        """The information left on the other parameters when `unknown` are: the Schur complement."""
        mask = self._layout.mask("unknown", unknown)
        out, kept = np.flatnonzero(mask), np.flatnonzero(~mask)
        flat = self._normalised.reshape(-1, len(mask), len(mask))
        cross = flat[:, kept[:, None], out]
        explained = cross @ pseudo_inverse(flat[:, out[:, None], out])[0] @ cross.swapaxes(1, 2)
        left = flat[:, kept[:, None], kept] - explained
        return left.reshape(*self._normalised.shape[:-2], *left.shape[1:]) / outer(self._scales[..., kept])

    def __repr__(self) -> str:
        values = np.array2string(self.matrix, precision=4, threshold=200, max_line_width=120)
        units = ", ".join(dict.fromkeys(filter(None, self._layout.units.values())))
        return f"Fisher information: {self._title}\nover {', '.join(self.parameters)} ({units})\n{values}"

    def _repr_html_(self) -> str:
        matrix, units = self.matrix, list(self._layout.units.values()) * self._layout.count
        caption = f"Fisher information: {self._title}"
        if not matrix.size:
            return html_table(f"{caption}, at no SNR", ["", *self.parameters], [])
        if matrix.ndim > 2:
            caption += f"; mean over a batch of shape {matrix.shape[:-2]}"
        mean = matrix.reshape(-1, *matrix.shape[-2:]).mean(axis=0)
        rows = (
            [name + f" ({unit})" * bool(unit), *(f"{value:.4g}" for value in row)]
            for name, unit, row in zip(self.parameters, units, mean, strict=True)
        )
        return html_table(caption, ["", *self.parameters], rows)


def fisher_information(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    seed: int = 0,
    data: str = "known",
) -> FisherInformation:
    """I_ij = (2/N0)·Re (∂μ/∂θ_i)ᴴ(∂μ/∂θ_j), for the noise-free frame μ = link.echo(x, targets).

    θ is (amplitude, phase, delay, Doppler) of each target, then its angle and its Doppler rate if the link
    measures them.
    N0 = |first gain|²/SNR. In clutter of covariance K, (K + N0·I)⁻¹ takes the place of 1/N0. Any
    impairments are left out.

    Parameters
    ----------
    snr_db : a number, or an array that broadcasts against the batch axes of `symbols`.
    symbols : frames (..., M·N), for one matrix a frame; or a source to average over (default: the
        waveform's own). The average is exact if the source states its moments and either the frame
        has at most 4096 symbols or the channel has a closed form. Otherwise, and in clutter, it is sampled.
    seed : seeds what is sampled.
    data : "unknown" is for a receiver that knows only the mean p of `symbols` (the pilots), their
        variance w (the data's power) and N0. Taking the data as Gaussian, y ~ CN(H·p, R) with
        R = H·diag(w)·Hᴴ + N0·I, and I_ij = 2·Re (∂_iH·p)ᴴ·R⁻¹·(∂_jH·p) + tr(R⁻¹·∂_iR·R⁻¹·∂_jR), the
        Slepian-Bangs formula (Slepian, 1954). It is exact where that is quick. In a large frame random probes
        give the trace, so that the bound is within 1%. A receiver that decides the data can do better.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> float(fisher_information(link, Target(delay=1e-6), snr_db=0).matrix[1, 1].round(9))  # 2·SNR·N
    128.0
    """
    model, scene, snr = model_of(link), as_targets(targets), checks.snr(snr_db)
    coords, gains = model.units.locate(scene)
    seed, samples = checks.integer("seed", seed), None
    if symbols is None or isinstance(symbols, SymbolSource):
        symbols = model.streams.source(symbols)
    level = f", SNR {10 * np.log10(snr):g} dB" if snr.ndim == 0 else ""
    layout = ParameterOrder(model.coordinates, len(scene), not isinstance(targets, Target))
    title = ", ".join([f"{link.label} channel", *_USAGE.check_link(link)]) + level
    if checks.choice("data", data, ("known", "unknown")) == "unknown":
        ratios = checks.vector("snr_db", snr.ravel())
        found, samples = unknown_data_information(link, symbols, PathSet(coords, gains, ratios), seed)
        matrix, scales = (each.reshape(*snr.shape, *each.shape[1:]) for each in found)
        if samples is not None:
            samples, title = samples.reshape(-1, *matrix.shape), f"{title}, {len(samples)} random probes"
        return FisherInformation(matrix, scales, layout, samples, f"{title}, data unknown", link)
    if clutter_of(link) is not None:
        grams, samples, kind = _in_clutter(link, symbols, coords, abs(gains[0]) ** 2 / snr, seed)
    elif isinstance(symbols, SymbolSource):
        grams, samples = average_gram(model, symbols, coords, seed)
        kind = "averaged over symbols" + ("" if samples is None else f" ({len(samples)} sampled frames)")
    else:
        sent, batch = model.shapes.sent(symbols)
        grams = model.grams(sent, coords)
        grams, kind = grams.reshape(*batch, *grams.shape[1:]), "per frame"
    matrix, scales = normalised_information(model, grams, coords, gains)
    if samples is not None:
        each, own = normalised_information(model, samples, coords, gains)
        samples = each * outer(np.divide(scales, own, out=np.ones(own.shape), where=np.isfinite(own)))
    joint_shape(snr, scales.shape[:-1])
    return FisherInformation(
        matrix, scales / np.sqrt(snr)[..., None], layout, samples, f"{title}, {kind}", link
    )


def joint_shape(snr: Array, batch: tuple[int, ...]) -> tuple[int, ...]:
    """That of a result for these SNRs and this `batch` of frames."""
    try:
        return np.broadcast_shapes(snr.shape, batch)
    except ValueError:
        raise ValueError(
            f"snr_db has shape {snr.shape}, which does not broadcast against the {batch} frames "
            "of symbols; pass one SNR, or one a frame."
        ) from None


def _in_clutter(
    link: Link, symbols: ArrayLike | SymbolSource, coords: Array, noise: Array, seed: int
) -> tuple[Array, Array | None, str]:
    """The Gram matrix at each `noise` power, the frames' own if it is their mean, and its kind in words."""
    checks.vector("snr_db", noise.ravel())
    if isinstance(symbols, SymbolSource):
        sent = frames_to_average(link, symbols, seed)
        each = clutter_grams(link, sent, coords[None], noise.reshape(-1, 1).repeat(len(sent), axis=1))
        each = each.swapaxes(0, 1).reshape(len(sent), *noise.shape, *each.shape[2:])
        if len(sent) == 1:
            return each[0], None, "in clutter"
        return each.mean(axis=0), each, f"in clutter, averaged over {len(sent)} sampled frames"
    sent, batch = model_of(link).shapes.sent(symbols)
    shape = joint_shape(noise, batch)
    order = np.argsort(np.broadcast_to(np.arange(len(sent)).reshape(batch), shape), axis=None, kind="stable")
    levels = np.broadcast_to(noise, shape).ravel()[order].reshape(len(sent), -1).T
    each = clutter_grams(link, sent, coords[None], levels).swapaxes(0, 1)
    grams = each.reshape(-1, *each.shape[2:])[np.argsort(order)]
    return grams.reshape(*shape, *each.shape[2:]), None, "in clutter, per frame"
