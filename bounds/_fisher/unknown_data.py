"""Fisher information when the receiver knows the pilots and the data's power, but not the data.

The exact way is in slepian_bangs.py. The sampled way, for large frames, estimates the same formula's trace
from simulated frames.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bounds._fisher.blocks import Blocks, Channels
from bounds._fisher.inverse import coordinate_variances, pseudo_inverse, relative_error
from bounds._fisher.method import QUICK, Method, probe_until_settled
from bounds._fisher.parameters import Normalised, normalised_information, outer, parameter_cells
from bounds._fisher.paths import Moments, PathSet, moments_of
from bounds._fisher.slepian_bangs import SlepianBangs, known_data_information, whiten
from bounds._fisher.whitening import Whitening
from waveforms import Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    DataOperator,
    Iterative,
    Source,
    Usage,
    announced,
    checks,
    model_of,
    power,
    tracked,
)

_SAFE_DB = 60  # above this SNR, the rank of the information is checked against its rank here
_WELL_POSED = 1e-3  # the least normalised eigenvalue at which single precision leaves three digits of a bound
_SINGLE_DB = 40  # up to this SNR, whitening magnifies the rounding of single precision too little to matter
_MIN_PROBES = 3
_USAGE = Usage(
    "the bound with unknown data",
    ECHO_PARTS,
    leaves_out=IDEAL_HARDWARE,
    reasons={"clutter": "with unknown data its echo is a product of two unknowns, and so not Gaussian"},
)


class Information(NamedTuple):
    """The Fisher information in a batch of scenes, at each SNR.

    Attributes
    ----------
    mean : Normalised
        The matrices (scenes, SNRs, P, P) and their scales.
    samples : ndarray, shape (probes, scenes, SNRs, P, P), or None
        Each probe's own matrix, if the information was sampled.
    norms : ndarray, shape (scenes, SNRs, P)
        A unit of a normalised parameter is 1/`norms` of that of `PathSet.derivative_weights`.
    """

    mean: Normalised
    samples: Array | None
    norms: Array


def unknown_data_information(
    link: Link, source: Source | None, scene: PathSet, seed: int
) -> tuple[Normalised, Array | None]:
    """Return the information in one scene at each SNR, and any probes' own on a further first axis."""
    information = frame_information(
        Channels(link, scene.take(None)), moments_of(model_of(link), source), seed
    )
    samples = None if information.samples is None else information.samples[:, 0]
    return Normalised(information.mean.matrix[0], information.mean.scales[0]), samples


def frame_information(channels: Channels, frame: Moments, seed: int) -> Information:
    """Return the information that `frame` gives in each scene of `channels`.

    Channels in single precision change to double if the information is too nearly singular for that.
    """
    _USAGE.check_link(channels.link)
    model = channels.model
    paths = channels.paths
    if not frame.power.any():
        grams = np.concatenate([model.grams(frame.pilots, coords) for coords in paths.coords])
        return information_from_grams(channels, grams)
    if model.real_symbols:
        raise ValueError(
            f"data='unknown' takes the data to be circular, but those of {model.waveform.label} are real; "
            "use the bound for known data, or that of the pilots alone."
        )
    n_snrs = paths.snr.shape[1]
    noise = paths.noise
    safe_noise = 10 ** (-_SAFE_DB / 10)
    if paths.highest_db > _SAFE_DB:
        noise = np.column_stack([noise, np.full(len(noise), safe_noise)])
    # What is mere rounding must stay small. So no parameter is scaled by less information than a target would
    # have if the data were noise.
    strongest = frame.power.max()
    data_energy = frame.power.sum() * strongest / (strongest + noise)
    least = (power(frame.pilots).sum() + data_energy) / (strongest + noise)

    def error(samples: Array) -> float:
        scaled = samples / outer(_norms(samples, least[0]))
        return relative_error(scaled, pseudo_inverse(scaled.mean(axis=0))[0])

    def sampled(operator: DataOperator, budget: float) -> Array:
        weights = paths.take(0).derivative_weights(model)
        probes = _Probes(operator, frame.pilots, weights, noise[0], seed, budget)
        return probe_until_settled(probes.draw, error, _MIN_PROBES, budget)[:, None]

    method = Method.of(channels, frame)

    def exact(blocks: Blocks) -> Array:
        if method.operator is None or blocks.cut is not None:
            return _by_matrices(blocks, noise)
        if paths.highest_db <= _SINGLE_DB:
            information = _by_echoes(blocks, method.operator, noise, np.complex64)
            if _is_well_posed(_normalised(channels, information, least)):
                return information
        return _by_echoes(blocks, method.operator, noise, np.complex128)

    information = _normalised(channels, method.run(exact, sampled), least)
    (matrices, scales), samples, norms = information
    if channels.precision is np.complex64 and not _is_well_posed(information):
        channels.precision = np.complex128
        return frame_information(channels, frame, seed)
    if noise.shape[1] > n_snrs:
        for scene, scene_noise in zip(matrices, noise, strict=True):
            _require_same_rank(scene[scene_noise <= safe_noise], paths)
    mean = Normalised(matrices[:, :n_snrs], scales[:, :n_snrs])
    return Information(mean, None if samples is None else samples[:, :, :n_snrs], norms[:, :n_snrs])


def information_from_grams(channels: Channels, grams: Array) -> Information:
    """Return the information of known symbols, from their jacobians' Gram matrices (scenes, S, S)."""
    coords, gains, snr = channels.paths
    matrices, scales = normalised_information(channels.model, grams, coords, gains)
    at_each_snr = Normalised(
        matrices[:, None].repeat(snr.shape[1], axis=1), scales[:, None] / np.sqrt(snr)[..., None]
    )
    return Information(at_each_snr, None, np.empty(0))


def averaged_information(blocks: Blocks) -> Information:
    """Return the information in `blocks` for a receiver that knows the data too, averaged over the data."""
    noise = blocks.channels.paths.noise
    total = sum(known_data_information(blocks.jacobians(part)) for part in blocks.parts())
    energy = power(blocks.frame.pilots).sum() + blocks.frame.power.sum()
    return _normalised(
        blocks.channels, (np.array(total)[:, None] / noise[..., None, None])[None], energy / noise
    )


def unknown_data_variances(
    link: Link, source: SymbolSource, scene: PathSet, knowns: list[Collection[str]], seed: int
) -> tuple[Array, float]:
    """Return each coordinate's bound in SI, (knowns, SNRs, K, D), and its root's relative standard error.

    Each entry of `knowns` names the coordinates that need no estimating.
    """
    mean, samples = unknown_data_information(link, source, scene, seed)
    error = 0.0 if samples is None else relative_error(samples, pseudo_inverse(mean.matrix)[0])
    return np.array([coordinate_variances(model_of(link), mean, known) for known in knowns]), error


def unknown_data_blocks(link: Link, source: SymbolSource, scene: PathSet) -> int:
    """Return the number of equal blocks that the exact bound works on, and refuse what is too large."""
    moments = moments_of(model_of(link), source)
    if not moments.power.any():
        return link.waveform.n_symbols
    blocks = Method.of(Channels(link, scene.take(None)), moments).blocks
    return 1 if blocks is None else len(blocks.moments.power)


def _by_matrices(blocks: Blocks, noise: Array) -> Array:
    """Sum the information of all blocks at each `noise` power, which gives (1, scenes, SNRs, P, P)."""
    total = np.zeros(1)
    for part in tracked(blocks.parts(), "bound"):
        jacobians = blocks.jacobians(part)
        whitening = Whitening.of(jacobians.channel, noise)
        jacobians = whiten(jacobians, whitening)
        total = total + SlepianBangs.of(jacobians, whitening).at_each_noise(noise.shape[1])
        del jacobians, whitening  # or two parts would be held at once
    return total[None]


def _by_echoes(blocks: Blocks, operator: DataOperator, noise: Array, precision: type) -> Array:
    """Return what `_by_matrices` does, for a frame that is one large block."""
    with announced("bound", is_slow=len(blocks.columns) ** 2 * operator.size > QUICK / 2):
        return SlepianBangs.by_echoes(blocks, operator, noise, precision).at_each_noise(noise.shape[1])[None]


def _is_well_posed(information: Information) -> bool:
    """Return whether the `information` is so far from singular that single precision is enough."""
    return bool(np.linalg.eigvalsh(information.mean.matrix).min() >= _WELL_POSED)


def _norms(samples: Array, least: Array) -> Array:
    """Return the root of each parameter's mean information in `samples`, or of `least` if that is more."""
    return np.sqrt(np.maximum(np.einsum("...ii->...i", samples).mean(axis=0), least[..., None]))


def _normalised(channels: Channels, samples: Array, least: Array) -> Information:
    """Scale each parameter by its own information, since they grow with the SNR at different rates.

    `samples` (probes, scenes, SNRs, P, P) are in the units of `PathSet.derivative_weights`.
    """
    paths = channels.paths
    units = parameter_cells(channels.model, paths.coords)
    units[..., 0] = np.abs(paths.gains)
    units /= np.abs(paths.relative)[..., None]
    norms = _norms(samples, least)
    samples = samples / outer(norms)
    mean = Normalised(samples.mean(axis=0), units.reshape(len(units), 1, -1) / norms)
    return Information(mean, samples if len(samples) > 1 else None, norms)


class _Probes:
    """Unbiased samples of the information at each `noise` power, without matrices.

    For y ~ CN(0, R) and u = R⁻¹·y, the trace term is the mean of (∂_iR·u)ᴴ·R⁻¹·(∂_jR·u). The pilots' term is
    exact, and is computed once.

    Parameters
    ----------
    operator : DataOperator
        The operator G, where R = G·Gᴴ + N0·I.
    pilots : ndarray, shape (1, sent_size)
        The known part of the frame.
    weights : ndarray, shape (P, K, 1 + D)
        Each parameter's weights on the paths' echoes and their derivatives, from
        `PathSet.derivative_weights`.
    noise : ndarray, shape (SNRs,)
        The noise powers N0.
    seed : int
        The seed of the simulated frames y.
    budget : float
        The number of products with G for the pilots' term and all the probes together.
    """

    def __init__(
        self, operator: DataOperator, pilots: Array, weights: Array, noise: Array, seed: int, budget: float
    ) -> None:
        self.operator = operator
        self.weights = weights
        self.flat_weights = weights.reshape(len(weights), -1)
        self.rng = np.random.default_rng(seed)
        self.solves_per_probe = (1 + len(weights)) * len(noise)
        max_steps = budget / self.solves_per_probe / (1 + _MIN_PROBES)
        self.covariances = [Iterative(operator, noise_power, max_steps) for noise_power in noise]
        pilot_jacobians = self._jacobians(pilots)[None]
        self.pilot_terms = [
            2 * (self.flat_weights.conj() @ covariance.metric(pilot_jacobians) @ self.flat_weights.T).real
            for covariance in self.covariances
        ]

    def _jacobians(self, symbols: Array) -> Array:
        """Return each path's echo of one frame and its derivatives, shaped (K·(1 + D), size)."""
        operator = self.operator
        return operator.model.echoes(symbols).jacobians(operator.coords[None]).reshape(-1, operator.size)

    def draw(self, budget: float) -> Array:
        """Return one sample of the information, shaped (SNRs, P, P), within `budget` products."""
        operator = self.operator
        # Each of these selects one path's echo, or one of its derivatives.
        selectors = np.eye(self.flat_weights.shape[1]).reshape(-1, 1, *self.weights.shape[1:])
        by_snr = []
        for covariance, pilot_term in zip(self.covariances, self.pilot_terms, strict=True):
            covariance.limit = min(covariance.limit, budget / self.solves_per_probe)
            _, received = covariance.draw(self.rng, 1)
            estimates, residuals = covariance.split(received)
            u = residuals[0] / covariance.noise
            # ∂R·u = ∂G·(Gᴴ·u) + G·(∂Gᴴ·u), and Gᴴ·u is the estimate of the data.
            adjoints = np.vstack([operator.backward(u, selector) for selector in selectors])
            derivatives = self.flat_weights @ self._jacobians(estimates[0] * operator.amplitudes)
            derivatives += self.flat_weights.conj() @ operator.apply(adjoints * operator.amplitudes)
            by_snr.append(pilot_term + covariance.metric(derivatives[None]).real)
        return np.array(by_snr)


def _require_same_rank(matrices: Array, scene: PathSet) -> None:
    """Refuse `matrices` (SNRs, P, P) whose rank changes with the SNR, which only rounding can cause."""
    null_projectors = pseudo_inverse(matrices)[1]
    if np.ptp(np.einsum("sii->s", null_projectors)) > 0.5:
        raise checks.SizeLimitError(
            f"snr_db puts the strongest target at {scene.highest_db:.4g} dB, where rounding hides part of "
            f"what this frame says; pass {_SAFE_DB} dB or less."
        )
