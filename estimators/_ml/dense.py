"""The Gaussian likelihood in any channel, computed exactly with matrices.

Each column of G is the echo of one data symbol. If the channel keeps the waveform's symbols in time apart,
the covariance is block diagonal. One probe frame then carries a data symbol in every block at once, and each
block is factorised by itself. A small frame's work would be mostly that of Python's calls, so many fits are
evaluated at once.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from estimators._ml.unitary import Equalised
from waveforms._core import (
    Array,
    Echoes,
    EchoTable,
    Factored,
    LinkModel,
    batches,
    checks,
    energy,
    symbol_leakage,
)

MAX_ENTRIES = 2**23  # in the matrices of all targets together, which limits their memory
_BATCH_ENTRIES = 2**18  # in those matrices, for all the fits that are evaluated at once
_NO_LEAKAGE = 1e-22  # rounding alone leaks this share of the energy from one block to another
_MAX_SNR_IN_SINGLE_PRECISION = 1e4  # per symbol; it leaves three of the seven digits to spare


class Dense(GaussianModel):
    """The Gaussian likelihood by matrices, for `n_targets` targets in the window `box`.

    Attributes
    ----------
    data_positions : ndarray, shape (blocks, J)
        The position in each block of the data symbol that each probe carries.
    work : int
        About the number of multiplications in one evaluation.
    """

    def __init__(self, model: LinkModel, layout: FrameMoments, box: Array, n_targets: int) -> None:
        super().__init__(model, layout)
        self.box = box
        # No block is shorter than one symbol, and looking for leakage in a huge frame takes long.
        _require_room(model, n_targets, model.sent_size // model.waveform.n_symbols)
        inner_point = np.random.default_rng(0).uniform(box[0], box[1])
        leakage = symbol_leakage(model, np.array([*box, inner_point]))
        self.n_blocks = model.waveform.n_symbols if leakage <= _NO_LEAKAGE else 1
        block_length = model.sent_size // self.n_blocks
        _require_room(model, n_targets, block_length)

        # A block with fewer data symbols than the others fills its last probes with zeros.
        is_empty = layout.data_power.reshape(self.n_blocks, block_length) == 0
        n_probes = int(np.count_nonzero(~is_empty, axis=1).max())
        self.data_positions = np.argsort(is_empty, axis=1, kind="stable")[:, :n_probes]
        self.work = 2 * n_probes**2 * model.size
        self._entries = n_targets * (n_probes + 1) * model.size
        self._tables: dict[type, EchoTable] = {}

    @cached_property
    def probes(self) -> Echoes:
        """The echoes of the J probes of data, and then of the pilots."""
        return self.model.echoes(np.vstack([self._data_probes(), self.layout.pilots]))

    def _data_probes(self) -> Array:
        """Return the J flat frames that each carry one data symbol in every block."""
        n_blocks, n_probes = self.data_positions.shape
        amplitudes = np.sqrt(self.layout.data_power).reshape(n_blocks, -1)
        blocks = np.arange(n_blocks)[:, None]
        probes = np.zeros((n_probes, *amplitudes.shape), complex)
        probes[np.arange(n_probes), blocks, self.data_positions] = amplitudes[blocks, self.data_positions]
        return probes.reshape(n_probes, -1)

    def _table(self, dtype: type) -> EchoTable:
        """Return the `probes`, tabulated over the window, in the precision `dtype` if they allow it."""
        if dtype not in self._tables:
            probes = self.probes.in_single_precision() if dtype is np.complex64 else self.probes
            self._tables[dtype] = probes.tabulated(*self.box[:, 0])
        return self._tables[dtype]

    @cached_property
    def _max_symbol_energy(self) -> float:
        """The largest energy of a data symbol's echo at gain 1, at the window's corners and its centre."""
        coords = (*self.box, self.box.mean(axis=0))
        echoes = (self.split_blocks(self.probes.echo(*coord[:, None]))[:-1] for coord in coords)
        return max(energy(by_block).max() for by_block in echoes)

    @cached_property
    def _impulses(self) -> EchoTable:
        """The echoes of a symbol of value 1 at each position of every block, roughly."""
        units = np.eye(self.model.sent_size // self.n_blocks, dtype=complex)
        return (
            self.model.echoes(np.tile(units, self.n_blocks)).in_single_precision().tabulated(*self.box[:, 0])
        )

    def undo(self, received: Array, coords: Array) -> Equalised:
        """Apply Hᴴ of one target at `coords` (1, D) to flat frames, as `Unitary.undo` does.

        That inverts the channel only as far as it is unitary, which is enough to choose starting points.
        """
        columns = self.split_blocks(self._impulses.echoes_at(coords).swapaxes(0, 1))[0]
        blocks = self.split_blocks(self.model.basis.project(received)[None])[0]
        symbols = (blocks.conj().astype(columns.dtype) @ columns.swapaxes(1, 2)).conj().astype(complex)
        norm = np.sqrt(max(float(energy(columns).mean()), 1e-12))
        symbols = symbols.swapaxes(0, 1).reshape(len(received), -1) / norm

        # The result is rescaled to an energy that a unitary channel could give. That is the frame's whole
        # energy, unless there are more samples than symbols.
        frame_energy = energy(received)
        symbol_energy = np.maximum(energy(symbols), 1e-300)
        kept_energy = frame_energy
        if self.model.size > self.model.sent_size:
            kept_energy = np.minimum(symbol_energy, frame_energy)
        rescaled = symbols * np.sqrt(kept_energy / symbol_energy)[:, None]
        return Equalised(rescaled, frame_energy - kept_energy, norm)

    def batches(self, n_fits: int) -> Iterator[slice]:
        return batches(n_fits, self._entries, _BATCH_ENTRIES)

    def to_frames(self, unknowns: Array) -> Array:
        frames = np.zeros((*unknowns.shape[:2], self.model.sent_size // self.n_blocks), unknowns.dtype)
        np.put_along_axis(frames, self.data_positions[None], unknowns, axis=2)
        return frames.reshape(len(frames), -1)

    def _dtype(self, noise: Array, fit: Parameters) -> type:
        """Choose single precision, which is faster, unless its rounding would come near any fit's noise."""
        symbol_energy = np.abs(fit.amplitudes).sum(axis=1) ** 2 * self._max_symbol_energy
        return np.complex64 if np.all(symbol_energy < _MAX_SNR_IN_SINGLE_PRECISION * noise) else np.complex128

    def probe_echoes(self, posterior: Posterior, coords: Array) -> Array:
        return self._unit_echoes(coords, posterior.filters.dtype.type)

    def _unit_echoes(self, coords: Array, dtype: type) -> Array:
        """Return the probes' echoes (fits, blocks, J + 1, size) from one target per fit, at gain 1."""
        return self.split_blocks(self._table(dtype).echoes_at(coords).swapaxes(0, 1)).astype(
            dtype, copy=False
        )

    def posterior(self, received: Received, frames: Array, fit: Parameters) -> Posterior:
        noise = noise_of(received, frames, fit)
        dtype = self._dtype(noise, fit)
        unit_echoes = [self._unit_echoes(coords, dtype) for coords in self.coords(fit).swapaxes(0, 1)]
        return self._posterior(received.frames[frames], noise, fit, np.stack(unit_echoes, axis=2))

    def _covariance(self, columns: Array, noise: Array) -> Factored:
        """Return R for the `columns` of G, which are shaped (fits, blocks, J, size)."""
        return Factored(columns, noise)

    def _posterior(self, frames: Array, noise: Array, fit: Parameters, unit_echoes: Array) -> Posterior:
        """Return the posterior from the probes' `unit_echoes`, shaped (fits, blocks, K, J + 1, size)."""
        gains = fit.gains.astype(unit_echoes.dtype)[:, None, :, None, None]
        columns = gains[:, :, 0] * unit_echoes[:, :, 0, :-1]
        for k in range(1, gains.shape[2]):
            columns += gains[:, :, k] * unit_echoes[:, :, k, :-1]
        covariance = self._covariance(columns, noise)
        without_pilots = frames - (gains[..., 0] * unit_echoes[..., -1, :]).sum(axis=2)
        data, residual = covariance.split(without_pilots[:, :, None])
        data = data[:, :, 0]
        residual = residual[:, :, 0]
        return Posterior(
            covariance=covariance,
            noise=noise,
            data=data,
            weighted_residual=residual / noise.astype(residual.real.dtype)[:, None, None],
            log_likelihood=log_density(noise, data, residual, covariance.log_det),
            probes=self.probes,
            probe_weights=np.concatenate([data, np.ones_like(data[..., :1])], axis=2),
            filters=covariance.filters,
            explained=covariance.shares().sum(axis=(1, 2), dtype=float),
        )

    def derivatives(self, received: Received, frames: Array, fit: Parameters) -> tuple[Posterior, Array]:
        noise = noise_of(received, frames, fit)
        dtype = self._dtype(noise, fit)
        by_target = self._table(dtype).jacobians_at(self.coords(fit).reshape(-1, self.n_coords))
        by_fit = by_target.reshape(len(frames), -1, *by_target.shape[2:])
        jacobians: Array = np.ascontiguousarray(self.split_blocks(by_fit), dtype)
        # Row 0 of each jacobian is the echo itself, so the posterior needs no further echoes.
        unit_echoes = jacobians[:, :, :: 1 + self.n_coords]
        return self._posterior(received.frames[frames], noise, fit, unit_echoes), jacobians

    def back_projections(self, fit: Parameters, posterior: Posterior, jacobians: Array) -> Array:
        rows = jacobians.reshape(*jacobians.shape[:2], -1, jacobians.shape[-1])
        products = rows @ posterior.weighted_residual.conj()[..., None]
        return products.reshape(jacobians.shape[:-1])[..., :-1].conj()


def _require_room(model: LinkModel, n_targets: int, block_length: int) -> None:
    """Refuse matrices that are too large, for a channel that mixes at least `block_length` symbols."""
    checks.size_limit(
        f"n_targets={n_targets} × at least {block_length} symbols that the channel mixes × {model.size} "
        "values received",
        n_targets * block_length * model.size,
        MAX_ENTRIES,
        "use a smaller frame, or the cyclic or the band-limited channel, with an adjoint for a "
        "LinearWaveform of your own",
    )
