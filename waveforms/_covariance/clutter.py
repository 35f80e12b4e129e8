"""The covariance of clutter and noise, factorised once for all targets and noise powers.

The clutter's covariance is a Kronecker product of one in space and one in time. The first has the orthonormal
eigenvectors e with the powers μ. The second is G·Gᴴ, where G holds a frame's modes. With the eigenvalues λ
and eigenvectors V of Gᴴ·G, the columns u of G·V are orthogonal, and ‖u‖² = λ. So e ⊗ u is an eigenvector of
R = K + N0·I with the eigenvalue μ·λ + N0, whatever N0 is.

Every filter that is needed is the identity minus a weighted sum of the (e ⊗ u)·(e ⊗ u)ᴴ. With the ratio
x = μ/N0 and the share s = 1/(1 + x·λ) of the noise in such a mode, the weights are

    x·s            for N0·R⁻¹,
    x·s/(1 + √s)   for its square root W, which whitens.

None divides by λ, so modes that are lost in rounding do no harm.
"""

from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from waveforms._arrays import Array, batches, energy, gram, power
from waveforms._channels.echoes import Normal
from waveforms._link.clutter_lattice import LatticeModes
from waveforms._link.clutter_modes import ClutterModes, DenseModes
from waveforms._progress import announced, tracked

# The least noise power, as a share of the clutter's energy. With several modes, less would be lost in the
# rounding of Gᴴ·G. A single mode has no such cancellation.
_LEAST_NOISE = 1e-14
_LEAST_NOISE_ONE_MODE = 1e-24
_LARGEST_RATIO = 1e200  # of μ to N0, which keeps the weights of a silent frame finite
_LEAST_LEFT = 0.03  # a difference that leaves less of an energy is too rough for a search to converge on
_FEW_MODES = 96  # so few eigenmodes are quickly formed
_SLOW_MODES = 1400  # the eigenvectors of more modes take over two seconds
_SLOW_PRODUCTS = 2e9  # more multiplications take over a second
_MAX_NOISE_STEPS = 50  # it ends an estimate of the noise power that does not settle
_SETTLED = 0.01  # the relative change at which an estimate of the noise power stops


class Eigenmodes(NamedTuple):
    """The columns u of one frame, from its `modes` G and the eigenvectors `rotation` V."""

    modes: DenseModes | LatticeModes
    rotation: Array

    def correlate(self, signals: Array) -> Array:
        """Return uᴴ·v, shaped (count, modes), for `signals` (count, samples)."""
        return (self.modes.correlate(signals).conj() @ self.rotation).conj()

    def combine(self, weights: Array) -> Array:
        """Return Σ z·u, shaped (count, samples), for the `weights` z (count, modes)."""
        return self.modes.combine(weights @ self.rotation.T)


class SplitJacobians(NamedTuple):
    """Jacobians as Kronecker products: row r of them is space[:, r] ⊗ time[:, time_rows[r]].

    Attributes
    ----------
    space : ndarray, shape (rows or 1, K·(1 + D), elements)
        The vectors over the elements.
    time : ndarray, shape (rows, signals, samples)
        The distinct signals.
    time_rows : ndarray of int, shape (K·(1 + D),)
        The signal of each row of the Jacobians.
    along_modes : ndarray, shape (rows or 1, K·(1 + D), modes in space)
        The products eᴴ·space.
    projections : ndarray, shape (rows, signals, modes in time)
        The products uᴴ·time.
    """

    space: Array
    time: Array
    time_rows: Array
    along_modes: Array
    projections: Array


class ClutterCovariance:
    """The `clutter` in each of the flat frames `symbols`, as its eigenmodes.

    The methods take rows, each with the index of its own frame in `frames` (rows,), and its own `noise` power
    N0 (rows,). Vectors are in the working basis of the link's `Echoes`.

    Attributes
    ----------
    echoes : Echoes
        The side in time of the frames' echoes.
    space_vectors, space_powers : ndarray
        The e and the μ, shaped (modes in space, elements) and (modes in space,).
    time_powers : ndarray, shape (frames, modes in time)
        The λ.
    least_noise : ndarray, shape (frames,)
        The least N0 that is not lost in rounding.
    """

    def __init__(self, clutter: ClutterModes, symbols: Array) -> None:
        self.clutter = clutter
        self.echoes = clutter.time_model.echoes(symbols)
        self.space_vectors, self.space_powers = clutter.space_modes
        modes = clutter.time_modes(symbols)
        eigenvalues, rotations = zip(*(_diagonalise(frame.gram()) for frame in modes), strict=True)
        self.time_powers = np.maximum(eigenvalues, 0)
        self.eigenmodes = list(map(_rotate, modes, rotations))

        is_one_mode = self.time_powers.shape[1] == 1 == len(self.space_powers)
        share = _LEAST_NOISE_ONE_MODE if is_one_mode else _LEAST_NOISE
        energies = self.space_powers.sum() * self.time_powers.sum(axis=1)
        self.least_noise = np.maximum(share * energies, max(self.space_powers[0] / _LARGEST_RATIO, 1e-300))

    def whiten(self, frames: Array, noise: Array, vectors: Array) -> Array:
        """Return W·v for `vectors` (rows, ..., size). W is Hermitian, and W² = N0·R⁻¹."""
        weights = whitening_weights(self.ratios(noise), self.time_powers[frames, None])
        projections = self._project(frames, vectors)
        return vectors - self._combine(frames, projections * weights[:, None]).reshape(vectors.shape)

    def likely_noise(self, frames: Array, noise: Array, vectors: Array) -> Array:
        """Return the N0 under which `vectors` (rows, size) of clutter and noise are most likely.

        It is the fixed point of ‖N0·R⁻¹·y‖²/tr(N0·R⁻¹), or `least_noise`. The iteration starts from `noise`.
        """
        least = self.least_noise[frames]
        powers = self.time_powers[frames, None]
        projections = self._project(frames, vectors)[:, 0]
        # The energy is measured at the least N0, from where it only rises. So no digits cancel.
        least_ratios = self.ratios(least)
        least_shares = 1 / (1 + least_ratios * powers)
        fitted = projections * (least_ratios * least_shares)
        least_energy = energy(vectors - self._combine(frames, fitted[:, None])[:, 0])
        fitted_powers = power(fitted)

        noise = np.maximum(noise, least)
        rows = np.arange(len(noise))
        for _ in range(_MAX_NOISE_STEPS):
            shares = 1 / (1 + self.ratios(noise[rows]) * powers[rows])
            # A mode holds |uᴴy|²·s²/λ. This is its rise from the least N0, arranged without a division by λ.
            rises = fitted_powers[rows] * shares * (1 + shares / least_shares[rows]) / least_ratios[rows]
            residual_energy = least_energy[rows] + rises.sum(axis=(1, 2)) * (1 - least[rows] / noise[rows])
            dimensions = vectors.shape[1] - shares[0].size + shares.sum(axis=(1, 2))
            previous = noise[rows]
            noise[rows] = np.maximum(residual_energy / dimensions, least[rows])
            rows = rows[np.abs(noise[rows] - previous) > _SETTLED * previous]
            if not len(rows):
                break
        return noise

    def grams(self, frames: Array, noise: Array, coords: Array) -> Array:
        """Return N0·Jᴴ·R⁻¹·J, shaped (levels, rows, K·(1 + D), K·(1 + D)).

        Here `noise` is shaped (levels, rows), and the targets' `coords` are (rows or 1, K, D). Where space
        separates from time, no element's echo is formed.
        """
        size = coords[0].size + coords.shape[1]
        grams = np.empty((*noise.shape, size, size), complex)
        cost = size * max(self.clutter.time_model.size, len(self.space_powers) * self.time_powers.shape[1])
        for part in tracked(batches(len(frames), cost, 2**18), "bound"):
            part_coords = coords if len(coords) == 1 else coords[part]
            grams[:, part] = self._grams(
                frames[part], noise[:, part], self._jacobians(frames[part], part_coords)
            )
        return grams

    def normal(self, frames: Array, noise: Array, coords: Array, vectors: Array) -> Normal:
        """Return the normal equations of the whitened Jacobians W·J, for whitened `vectors` (rows, size)."""
        jacobians = self._jacobians(frames, coords)
        by_element = vectors.reshape(len(vectors), jacobians.space.shape[2], -1)
        beams = jacobians.space.conj() @ by_element
        plain = np.einsum("frt,frt->fr", jacobians.time.conj()[:, jacobians.time_rows], beams)
        weights = whitening_weights(self.ratios(noise), self.time_powers[frames, None])
        in_modes = weights * self._project(frames, vectors)[:, 0]
        by_mode = (jacobians.projections.conj() @ in_modes.swapaxes(1, 2))[:, jacobians.time_rows]
        removed = (jacobians.along_modes.conj() * by_mode).sum(axis=2)
        return Normal(self._grams(frames, noise[None], jacobians)[0], plain - removed)

    def ratios(self, noise: Array) -> Array:
        """Return x = μ/N0, shaped (rows, modes in space, 1)."""
        return (self.space_powers / noise[:, None])[..., None]

    def _grams(self, frames: Array, noise: Array, jacobians: SplitJacobians) -> Array:
        """Return `grams` of one batch, as a sum over the modes in space and what lies outside them."""
        space, time, time_rows, along_modes, projections = jacobians
        outside = gram(space - along_modes @ self.space_vectors)
        in_space = gram(along_modes.swapaxes(1, 2)[..., None])
        plain = gram(time)
        powers = self.time_powers[frames, None]
        pairs = (..., time_rows[:, None], time_rows)

        grams = []
        for level in noise:
            ratios = self.ratios(level)
            shares = 1 / (1 + ratios * powers)
            weights = (ratios * shares)[:, :1]
            least = plain - gram(projections * np.sqrt(weights))
            # Where most of that cancels, add the squares of a fit of the clutter's gains and of its residual.
            rows = np.flatnonzero((_diagonals(least) < _LEAST_LEFT * _diagonals(plain)).any(axis=1))
            fitted = projections[rows] * weights[rows]
            residuals = time[rows] - self._superpose(frames[rows], fitted)
            least[rows] = gram(residuals) + gram(fitted / np.sqrt(ratios[rows, :1]))
            # That is for the strongest mode in space. The weaker ones remove less of each mode in time.
            spared = (ratios[:, :1] - ratios) * shares[:, :1] * shares
            in_time = least[:, None] + gram(projections[:, None] * np.sqrt(spared[:, :, None]))
            grams.append((in_space * in_time[pairs]).sum(axis=1) + outside * plain[pairs])
        return np.array(grams)

    def _jacobians(self, frames: Array, coords: Array) -> SplitJacobians:
        """Return the Jacobians of the targets at `coords` (rows or 1, K, D), each side on its own."""
        model = self.clutter.model
        in_time = model.columns(self.clutter.time_model.names)
        time = self.echoes.take(frames).jacobians(coords[..., in_time])
        _, n_targets, n_signals, _ = time.shape
        time = time.reshape(len(frames), n_targets * n_signals, -1)
        of_one_target = np.zeros(1 + len(model.names), int)
        of_one_target[np.add(in_time, 1)] = np.arange(1, n_signals)
        time_rows = (n_signals * np.arange(n_targets)[:, None] + of_one_target).ravel()

        space = np.ones((1, len(time_rows), 1), complex)
        if self.clutter.in_space:
            chain = model.chain
            at = chain.at(coords.reshape(-1, len(model.names)).T)
            receive = chain.receive.matrices(at)[..., 0][:, chain.rows_in(chain.receive)]
            transmit = chain.transmit.matrices(at)[..., 0][:, chain.rows_in(chain.transmit)]
            space = (chain.sums @ (receive * transmit)).reshape(len(coords), len(time_rows), -1)
        along_modes = space @ self.space_vectors.conj().T
        return SplitJacobians(space, time, time_rows, along_modes, self._correlate(frames, time))

    def _project(self, frames: Array, vectors: Array) -> Array:
        """Return (e ⊗ u)ᴴ·v for `vectors` (rows, ..., size): (rows, count, modes in space, modes in time)."""
        n_elements = self.space_vectors.shape[1]
        signals = vectors.reshape(len(vectors), -1, n_elements, vectors.shape[-1] // n_elements)
        if self.clutter.in_space:
            signals = self.space_vectors.conj() @ signals
        with announced("whitening", signals[..., 0].size * self.clutter.product_cost > _SLOW_PRODUCTS):
            return self._correlate(frames, signals)

    def _combine(self, frames: Array, weights: Array) -> Array:
        """Return the adjoint of `_project` for these `weights`, shaped (rows, count, size)."""
        signals = self._superpose(frames, weights)
        if self.clutter.in_space:
            signals = self.space_vectors.T @ signals
        return signals.reshape(*signals.shape[:2], -1)

    def _correlate(self, frames: Array, signals: Array) -> Array:
        """Return uᴴ·v for `signals` (rows, ..., samples), shaped (rows, ..., modes in time)."""
        projections = np.empty((*signals.shape[:-1], self.time_powers.shape[1]), complex)
        for frame, rows in runs(frames):
            flat = self.eigenmodes[frame].correlate(signals[rows].reshape(-1, signals.shape[-1]))
            projections[rows] = flat.reshape(-1, *projections.shape[1:])
        return projections

    def _superpose(self, frames: Array, weights: Array) -> Array:
        """Return Σ z·u for `weights` (rows, ..., modes in time), shaped (rows, ..., samples)."""
        signals = np.empty((*weights.shape[:-1], self.clutter.time_model.size), complex)
        for frame, rows in runs(frames):
            flat = self.eigenmodes[frame].combine(weights[rows].reshape(-1, weights.shape[-1]))
            signals[rows] = flat.reshape(-1, *signals.shape[1:])
        return signals


def _diagonalise(inner: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and the eigenvectors of a Gram matrix, from its lower triangle."""
    count = len(inner)
    # With the workspace that LAPACK asks for, and `eigh` gives it, the last step cannot work in blocks.
    workspace = count**2 + 130 * count + 5000
    with announced("clutter", count > _SLOW_MODES):
        eigenvalues, eigenvectors, status = lapack.zheevd(inner, lower=1, lwork=workspace, overwrite_a=1)
    if status:
        raise np.linalg.LinAlgError("The eigenvalues of the clutter's covariance did not converge.")
    return eigenvalues, eigenvectors


def _rotate(modes: DenseModes | LatticeModes, rotation: Array) -> DenseModes | Eigenmodes:
    """Return the columns of G·V. A few are formed, which makes each product with them cheaper."""
    if isinstance(modes, DenseModes) and len(rotation) <= _FEW_MODES:
        return DenseModes(modes.combine(rotation.T))
    return Eigenmodes(modes, rotation)


def _diagonals(grams: Array) -> Array:
    return np.einsum("fii->fi", grams).real


def whitening_weights(ratios: Array, powers: Array) -> Array:
    """Return the weights of the modes in W, for the `ratios` x and the `powers` λ, which broadcast."""
    shares = 1 / (1 + ratios * powers)
    return ratios * shares / (1 + np.sqrt(shares))


def runs(frames: Array) -> Iterator[tuple[int, slice]]:
    """Yield the frame and the slice of each run of equal `frames`, whose rows can share one product."""
    starts = np.flatnonzero(np.diff(frames, prepend=-1)).tolist()
    return zip(frames[starts].tolist(), starmap(slice, pairwise([*starts, len(frames)])), strict=True)
