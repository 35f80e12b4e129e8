"""Fisher information of any link.

For a known frame in Gaussian noise, the information is the Gram matrix of the echo's derivatives (Kay, 1993).
It is written once against the link's Jacobian, so it holds for every waveform, channel and array.
"""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.average import average_gram
from bounds._fisher.clutter import clutter_grams, frames_to_average
from bounds._fisher.html import html_table
from bounds._fisher.inverse import pseudo_inverse
from bounds._fisher.parameters import Normalised, ParameterOrder, normalised_information, outer
from bounds._fisher.paths import PathSet
from bounds._fisher.unknown_data import unknown_data_information
from waveforms import Link, SymbolSource, Target
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    LinkModel,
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
    """The Fisher information matrix that `fisher_information` returns.

    Leading axes, if any, are those of `symbols` and `snr_db`.

    Attributes
    ----------
    parameters : tuple of str
        The names of the rows and columns.
    matrix : ndarray, shape (..., parameters, parameters)
        The information, in SI units.
    exact : bool
        False if any part of the matrix was sampled.
    standard_error : ndarray, shape (..., parameters, parameters)
        The standard error of each entry.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4))
    >>> information = fisher_information(link, Target(delay=1e-6), snr_db=[0, 10, 20])
    >>> information.parameters
    ('amplitude', 'phase', 'delay', 'doppler')
    >>> information.matrix.shape, information.profile("gain").shape
    ((3, 4, 4), (3, 2, 2))
    """

    _normalised: Array
    _scales: Array
    _order: ParameterOrder
    _samples: Array | None
    _title: str
    _link: Link

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of `matrix`: amplitude, phase and the link's coordinates, of each target in turn."""
        return self._order.names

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
        """The standard error of each entry of `matrix`. It is zero if the matrix is exact."""
        if self._samples is None:
            return np.zeros_like(self.matrix)
        return self._samples.std(axis=0, ddof=1) / np.sqrt(len(self._samples)) / outer(self._scales)

    def profile(self, unknown: str | Iterable[str] = "gain") -> Array:
        """Return the information that is left on the other parameters when some must be estimated too.

        Parameters
        ----------
        unknown : str or sequence of str
            The nuisance parameters, named as for `known` in `crb`.

        Returns
        -------
        ndarray, shape (..., others, others)
            The Schur complement of the nuisance parameters' block, in SI units.
        """
        mask = self._order.mask("unknown", unknown)
        nuisance = np.flatnonzero(mask)
        kept = np.flatnonzero(~mask)
        matrices = self._normalised.reshape(-1, len(mask), len(mask))
        cross = matrices[:, kept[:, None], nuisance]
        nuisance_inverse, _ = pseudo_inverse(matrices[:, nuisance[:, None], nuisance])
        complement = matrices[:, kept[:, None], kept] - cross @ nuisance_inverse @ cross.swapaxes(1, 2)
        complement = complement.reshape(*self._normalised.shape[:-2], len(kept), len(kept))
        return complement / outer(self._scales[..., kept])

    def __repr__(self) -> str:
        values = np.array2string(self.matrix, precision=4, threshold=200, max_line_width=120)
        units = ", ".join(dict.fromkeys(unit for unit in self._order.units.values() if unit))
        return f"Fisher information: {self._title}\nover {', '.join(self.parameters)} ({units})\n{values}"

    def _repr_html_(self) -> str:
        matrix = self.matrix
        caption = f"Fisher information: {self._title}"
        header = ["", *self.parameters]
        if not matrix.size:
            return html_table(f"{caption}, at no SNR", header, [])
        if matrix.ndim > 2:
            caption += f"; mean over a batch of shape {matrix.shape[:-2]}"
        mean = matrix.reshape(-1, *matrix.shape[-2:]).mean(axis=0)
        units = list(self._order.units.values()) * self._order.count
        rows = []
        for name, unit, values in zip(self.parameters, units, mean, strict=True):
            label = f"{name} ({unit})" if unit else name
            rows.append([label, *(f"{value:.4g}" for value in values)])
        return html_table(caption, header, rows)


def fisher_information(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    seed: int = 0,
    data: str = "known",
) -> FisherInformation:
    """Compute the Fisher information that a received frame holds on the targets' parameters.

    It is I_ij = (2/N0)·Re (∂μ/∂θ_i)ᴴ(∂μ/∂θ_j), for the noise-free frame μ = link.echo(x, targets). θ holds
    the amplitude, phase, delay and Doppler of each target, then those of its angle, elevation, distance,
    departure, departure elevation and Doppler rate that the link measures. In clutter of covariance K, (K +
    N0·I)⁻¹ takes the place of 1/N0. Any impairments are left out.

    Parameters
    ----------
    link : Link
        The waveform, the channel, and any arrays and clutter.
    targets : Target or sequence of Target
        The true targets.
    snr_db : array_like
        The first target's SNR per sample, so that N0 = |first gain|²/SNR. An array broadcasts against the
        batch axes of `symbols`.
    symbols : array_like or SymbolSource, optional
        Frames shaped (..., M·N), for one matrix per frame, or a source to average over. The default is the
        waveform's own source. The average is exact if the source states its moments, and either the frame has
        at most 4096 symbols or the channel has a closed form. Otherwise, and in clutter, it is sampled.
    seed : int
        The seed of whatever is sampled.
    data : {"known", "unknown"}
        Whether the receiver knows the data. If not, it knows only the mean p of `symbols` (the pilots), their
        variance w (the data's power) and N0. See the notes.

    Returns
    -------
    FisherInformation
        The matrix, with the names of its rows.

    Notes
    -----
    Unknown data are taken as Gaussian. Then y ~ CN(H·p, R) with R = H·diag(w)·Hᴴ + N0·I, and
    I_ij = 2·Re (∂_iH·p)ᴴ·R⁻¹·(∂_jH·p) + tr(R⁻¹·∂_iR·R⁻¹·∂_jR), the Slepian-Bangs formula (Slepian, 1954).
    It is exact where that is quick. In a large frame random probes give the trace, and the bound is accurate
    to 1%. A receiver that decides the data can do better.

    Examples
    --------
    The information on the phase is 2·SNR·N.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> float(fisher_information(link, Target(delay=1e-6), snr_db=0).matrix[1, 1].round(9))
    128.0
    """
    model = model_of(link)
    scene = as_targets(targets)
    snr = checks.snr(snr_db)
    coords, gains = model.units.locate(scene)
    seed = checks.integer("seed", seed)
    if symbols is None or isinstance(symbols, SymbolSource):
        symbols = model.streams.source(symbols)
    order = ParameterOrder(model.coordinates, len(scene), not isinstance(targets, Target))
    title_parts = [f"{link.label} channel", *_USAGE.check_link(link)]
    if snr.ndim == 0:
        title_parts.append(f"SNR {10 * np.log10(snr):g} dB")

    if checks.choice("data", data, ("known", "unknown")) == "unknown":
        information, samples, method = _with_unknown_data(link, symbols, coords, gains, snr, seed)
    else:
        information, samples, method = _with_known_data(link, symbols, coords, gains, snr, seed)
    title = ", ".join([*title_parts, method])
    return FisherInformation(information.matrix, information.scales, order, samples, title, link)


def joint_shape(snr: Array, batch: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a result for these SNRs and a `batch` of frames of that shape."""
    try:
        return np.broadcast_shapes(snr.shape, batch)
    except ValueError:
        raise ValueError(
            f"snr_db has shape {snr.shape}, which does not broadcast against the {batch} frames "
            "of symbols; pass one SNR, or one per frame."
        ) from None


def _with_unknown_data(
    link: Link, symbols: ArrayLike | SymbolSource, coords: Array, gains: Array, snr: Array, seed: int
) -> tuple[Normalised, Array | None, str]:
    """Return the information at each SNR, its samples if random probes gave it, and the method in words."""
    paths = PathSet(coords, gains, checks.vector("snr_db", snr.ravel()))
    information, samples = unknown_data_information(link, symbols, paths, seed)
    matrix = information.matrix.reshape(*snr.shape, *information.matrix.shape[1:])
    scales = information.scales.reshape(*snr.shape, *information.scales.shape[1:])
    method = "data unknown"
    if samples is not None:
        method = f"{len(samples)} random probes, data unknown"
        samples = samples.reshape(-1, *matrix.shape)
    return Normalised(matrix, scales), samples, method


def _with_known_data(
    link: Link, symbols: ArrayLike | SymbolSource, coords: Array, gains: Array, snr: Array, seed: int
) -> tuple[Normalised, Array | None, str]:
    """Return the information at each SNR, its samples if it is a mean of frames, and the method in words."""
    model = model_of(link)
    if clutter_of(link) is None:
        grams, sampled_grams, method = _in_white_noise(model, symbols, coords, seed)
    else:
        grams, sampled_grams, method = _in_clutter(link, symbols, coords, abs(gains[0]) ** 2 / snr, seed)
    matrix, scales = normalised_information(model, grams, coords, gains)
    samples = None
    if sampled_grams is not None:
        # Each frame is normalised by its own echo energy, so bring them all to the scales of their mean.
        frame_matrices, frame_scales = normalised_information(model, sampled_grams, coords, gains)
        ratios = np.divide(
            scales, frame_scales, out=np.ones(frame_scales.shape), where=np.isfinite(frame_scales)
        )
        samples = frame_matrices * outer(ratios)
    joint_shape(snr, scales.shape[:-1])  # refuses shapes that do not broadcast
    return Normalised(matrix, scales / np.sqrt(snr)[..., None]), samples, method


def _in_white_noise(
    model: LinkModel, symbols: ArrayLike | SymbolSource, coords: Array, seed: int
) -> tuple[Array, Array | None, str]:
    """Return the Gram matrix, its samples if it is a mean of frames, and the method in words."""
    if isinstance(symbols, SymbolSource):
        mean, samples = average_gram(model, symbols, coords, seed)
        if samples is None:
            return mean, None, "averaged over symbols"
        return mean, samples, f"averaged over symbols ({len(samples)} sampled frames)"
    sent, batch = model.shapes.sent(symbols)
    grams = model.grams(sent, coords)
    return grams.reshape(*batch, *grams.shape[1:]), None, "per frame"


def _in_clutter(
    link: Link, symbols: ArrayLike | SymbolSource, coords: Array, noise: Array, seed: int
) -> tuple[Array, Array | None, str]:
    """Return what `_in_white_noise` does, for a link with clutter and at each `noise` power."""
    checks.vector("snr_db", noise.ravel())
    if isinstance(symbols, SymbolSource):
        sent = frames_to_average(link, symbols, seed)
        levels = noise.reshape(-1, 1).repeat(len(sent), axis=1)
        grams = clutter_grams(link, sent, coords[None], levels)
        grams = grams.swapaxes(0, 1).reshape(len(sent), *noise.shape, *grams.shape[2:])
        if len(sent) == 1:
            return grams[0], None, "in clutter"
        return grams.mean(axis=0), grams, f"in clutter, averaged over {len(sent)} sampled frames"
    sent, batch = model_of(link).shapes.sent(symbols)
    shape = joint_shape(noise, batch)
    # Sort the entries of the result by frame, so that one whitening serves all of a frame's noise powers.
    frame_of_entry = np.broadcast_to(np.arange(len(sent)).reshape(batch), shape)
    by_frame = np.argsort(frame_of_entry, axis=None, kind="stable")
    levels = np.broadcast_to(noise, shape).ravel()[by_frame].reshape(len(sent), -1).T
    grams = clutter_grams(link, sent, coords[None], levels).swapaxes(0, 1)
    matrix_shape = grams.shape[2:]
    unsorted = grams.reshape(-1, *matrix_shape)[np.argsort(by_frame)]
    return unsorted.reshape(*shape, *matrix_shape), None, "in clutter, per frame"
