"""Fisher information when the receiver knows the pilots and the data's power, but not the data.

With Gaussian data y ~ CN(H·p, R), where R = H·diag(w)·Hᴴ + N0·I, and by Slepian and Bangs

    I_ij = 2·Re (∂_iH·p)ᴴ·R⁻¹·(∂_jH·p) + tr(R⁻¹·∂_iR·R⁻¹·∂_jR).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bounds._fisher.blocks import Blocks, PathSet, moments_of
from bounds._fisher.decomposition import Decomposition, real_gram
from bounds._fisher.inverse import coordinate_variances, pseudo_inverse, relative_error
from bounds._fisher.method import Method, probe_until_settled
from bounds._fisher.parameters import Normalised, normalised_information, outer, parameter_cells
from waveforms import Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    DataOperator,
    Iterative,
    Source,
    Usage,
    batches,
    checks,
    model_of,
    power,
    tracked,
)

_SAFE_DB = 60
_LEAST_PROBES = 3
_USAGE = Usage(
    "the bound with unknown data",
    ECHO_PARTS,
    leaves_out=IDEAL_HARDWARE,
    reasons={"clutter": "with unknown data its echo is a product of two unknowns, and so not Gaussian"},
)


class Information(NamedTuple):
    """The Fisher matrix at each SNR: its `mean`, and any probes' own on a further first axis.

    With data, a unit of the normalised parameters is 1/`norms` of those of `derivative_weights`.
    """

    mean: Normalised
    samples: Array | None = None
    norms: Array = np.empty(0)


def unknown_data_information(link: Link, source: Source | None, scene: PathSet, seed: int) -> Information:
    """The information at each of the scene's SNRs, on a first axis."""
    _USAGE.check_link(link)
    model = model_of(link)
    moments, (coords, gains, snr) = moments_of(model, source), scene
    if not moments.power.any():
        matrix, scales = normalised_information(model, model.grams(moments.pilots, coords), coords, gains)
        return Information(Normalised(matrix.repeat(len(snr), axis=0), scales / np.sqrt(snr)[:, None]))
    if model.real_symbols:
        raise ValueError(
            f"data='unknown' takes the data to be circular, but those of {link.waveform.label} are real; use "
            "the bound for known data, or that of the pilots alone."
        )
    noise = np.append(scene.noise, [10 ** (-_SAFE_DB / 10)] * (scene.highest_db > _SAFE_DB))
    # Parameters grow with the SNR at different rates, so each is scaled by its own information. What is
    # mere rounding must stay small, so never by less than a target's would be if the data were noise.
    level = moments.power.max()
    least = (power(moments.pilots).sum() + moments.power.sum() * level / (level + noise)) / (level + noise)

    def norms(samples: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("psii->si", samples) / len(samples), least[:, None]))

    def error(samples: Array) -> float:
        scaled = samples / outer(norms(samples))
        return relative_error(scaled, pseudo_inverse(scaled.mean(axis=0))[0])

    def sampled(operator: DataOperator, budget: float) -> Array:
        probes = _Probes(
            operator, moments.pilots, derivative_weights(gains, model.units.cell), noise, seed, budget
        )
        return probe_until_settled(probes.draw, error, _LEAST_PROBES, budget)

    method = Method.of(link, moments, scene)
    samples = method.run(lambda blocks: _summed(blocks, noise, model.units.cell)[None], sampled)
    cells = parameter_cells(model, coords)
    cells[:, 0] = np.abs(gains)
    scales = (cells / np.abs(scene.relative)[:, None]).ravel() / norms(samples)
    samples = samples / outer(sizes := norms(samples))
    if len(noise) > len(snr):
        _require_same_rank(samples.mean(axis=0)[noise <= noise[-1]], scene)
    mean = Normalised(samples.mean(axis=0)[: len(snr)], scales[: len(snr)])
    return Information(mean, samples[:, : len(snr)] if len(samples) > 1 else None, sizes[: len(snr)])


def unknown_data_variances(
    link: Link, source: SymbolSource, scene: PathSet, knowns: list[Collection[str]], seed: int
) -> tuple[Array, float]:
    """As `position_variances`, (knowns, SNRs, K, D); and their roots' relative standard error."""
    mean, samples, _ = unknown_data_information(link, source, scene, seed)
    error = 0.0 if samples is None else relative_error(samples, pseudo_inverse(mean.matrix)[0])
    return np.array([coordinate_variances(model_of(link), mean, known) for known in knowns]), error


def unknown_data_blocks(link: Link, source: SymbolSource, scene: PathSet) -> int:
    """The number of equal blocks that `unknown_data_variances` works on. What is too large is refused."""
    moments = moments_of(model_of(link), source)
    if not moments.power.any():
        return link.waveform.n_symbols
    blocks = Method.of(link, moments, scene).blocks
    return 1 if blocks is None else len(blocks.mixes)


def derivative_weights(gains: Array, cell: Array) -> Array:
    """∂H for each parameter as weights on the targets' jacobians, (parameters, K, 1 + D).

    Each parameter is in its `cell`, as if every target were as strong as the strongest.
    """
    rows = block_diag([[1], [1j]], np.diag(cell)) * (gains / np.abs(gains))[:, None, None]
    return block_diag(*rows).reshape(-1, len(gains), 1 + len(cell))


class _Probes:
    """Unbiased samples of the information at each `noise` power, without matrices.

    For y ~ CN(0, R) and u = R⁻¹·y, the trace term is the mean of (∂_iR·u)ᴴ·R⁻¹·(∂_jR·u). The pilots' term is
    exact. `weights` are those of `derivative_weights`.
    """

    def __init__(
        self, operator: DataOperator, pilots: Array, weights: Array, noise: Array, seed: int, budget: float
    ) -> None:
        self.operator, self.weights, self.rng = operator, weights, np.random.default_rng(seed)
        self.rows, self.solves = weights.reshape(len(weights), -1), (1 + len(weights)) * len(noise)
        limit = budget / self.solves / (1 + _LEAST_PROBES)
        self.covariances = [Iterative(operator, level, limit) for level in noise]
        slopes = self._jacobians(pilots)[None]
        self.means = [
            2 * (self.rows.conj() @ each.metric(slopes) @ self.rows.T).real for each in self.covariances
        ]

    def _jacobians(self, symbols: Array) -> Array:
        operator = self.operator
        return operator.model.echoes(symbols).jacobians(operator.coords[None]).reshape(-1, operator.size)

    def draw(self, budget: float) -> Array:
        """One sample, (SNRs, parameters, parameters)."""
        operator, found = self.operator, []
        units = np.eye(self.rows.shape[1]).reshape(-1, 1, *self.weights.shape[1:])
        for covariance, mean in zip(self.covariances, self.means, strict=True):
            covariance.limit = min(covariance.limit, budget / self.solves)
            data, left = (each[0] for each in covariance.split(covariance.draw(self.rng, 1)[1]))
            # ∂R·u = ∂G·(Gᴴ·u) + G·(∂Gᴴ·u), and Gᴴ·u is the data's estimate.
            back = np.vstack([operator.backward(left / covariance.noise, each) for each in units])
            slopes = self.rows @ self._jacobians(data * operator.amplitudes)
            slopes += self.rows.conj() @ operator.apply(back * operator.amplitudes)
            found.append(mean + covariance.metric(slopes[None]).real)
        return np.array(found)


def _require_same_rank(matrices: Array, scene: PathSet) -> None:
    """What can be identified does not depend on the noise. If it seems to, rounding has taken over."""
    if np.ptp(np.einsum("sii->s", pseudo_inverse(matrices)[1])) > 0.5:
        raise checks.SizeLimitError(
            f"snr_db puts the strongest target at {scene.highest_db:.4g} dB, where rounding hides part of "
            f"what this frame says; pass {_SAFE_DB} dB or less."
        )


def _summed(blocks: Blocks, noise: Array, cell: Array) -> Array:
    """The information on each parameter in its `cell`, as if every target were as strong as the strongest."""
    rows, totals = derivative_weights(blocks.scene.gains, cell), np.zeros(1)
    for group in tracked(blocks.groups(), "bound"):
        basis = Decomposition(blocks, group[0])
        for number in tracked(group, "bound"):
            weights = rows.reshape(len(rows), -1) @ block_diag(*blocks.turned[number])
            mean = weights @ basis.apply(blocks.moments.pilots[None, number])[0]
            totals = totals + _information(basis, weights, mean, noise)
        del basis  # or two decompositions would be held at once
    return totals


def _information(basis: Decomposition, weights: Array, mean: Array, noise: Array) -> Array:
    """One block's share at each noise power. With A_i = Uᴴ·∂_iG·V, ∂_iR is A_i·S + S·A_iᴴ.

    The parameters' derivatives are `weights` times the jacobians, and `mean` holds those of the pilots' echo.
    """
    jacobians, values = basis.jacobians, basis.values
    whites, rank = [basis.whitening(level) for level in noise], jacobians.shape[1]
    totals = np.array([2 * real_gram(mean * white, mean * white) for white in whites])
    for part in batches(rank, len(weights) * len(values), 2**17):
        # Columns `part` of the Hermitian ∂R, from the diagonal down. Each entry below stands for two.
        start, own = part.start, part.stop - part.start
        slopes = np.tensordot(weights, jacobians[:, part, start:] * values[part, None], 1)
        mirrored = np.tensordot(weights, jacobians[:, start:, part] * values[start:rank, None], 1)
        slopes[:, :, : rank - start] += mirrored.conj().swapaxes(1, 2)
        slopes[:, :, own:] *= np.sqrt(2)
        for total, white in zip(totals, whites, strict=True):
            whitened = slopes.view(float) * (white[part, None] * white[start:].repeat(2))
            total += real_gram(whitened, whitened)
    return totals
