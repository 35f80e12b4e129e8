"""The Gaussian likelihood in any channel, computed exactly with matrices.

Each column of G is the echo of one data symbol. If the channel keeps the waveform's symbols in time apart,
the covariance is block diagonal. One probe frame then carries a data symbol in every block at once, and each
block is factorised by itself.
"""

import numpy as np

from estimators._ml.frames import FrameMoments, Received
from estimators._ml.gaussian_model import GaussianModel, noise_of
from estimators._ml.posterior import Parameters, Posterior, log_density
from estimators._ml.unitary import Equalised
from waveforms._core import Array, Factored, LinkModel, checks, energy, symbol_leakage

MAX_ENTRIES = 2**23  # in the matrices of all targets together, which limits their memory
_NO_LEAKAGE = 1e-22  # rounding alone leaks this share of the energy from one block to another
_MAX_SNR_IN_SINGLE_PRECISION = 1e4  # per symbol; it leaves three of the seven digits to spare


class Dense(GaussianModel):
    """The Gaussian likelihood by matrices, for `n_targets` targets in the window `box`.

    Attributes
    ----------
    data_positions : ndarray, shape (blocks, J)
        The position in each block of the data symbol that each probe carries.
    probes, single_precision_probes : Echoes
        The echoes of the J probes of data, and then of the pilots.
    max_symbol_energy : float
        The largest energy of a data symbol's echo at gain 1, at the corners and the centre of the window.
    impulses : Echoes
        The echoes of a symbol of value 1 at each position of every block.
    """

    def __init__(self, model: LinkModel, layout: FrameMoments, box: Array, n_targets: int) -> None:
        super().__init__(model, layout)
        inner_point = np.random.default_rng(0).uniform(box[0], box[1])
        leakage = symbol_leakage(model, np.array([*box, inner_point]))
        self.n_blocks = model.waveform.n_symbols if leakage <= _NO_LEAKAGE else 1
        block_length = model.sent_size // self.n_blocks
        checks.size_limit(
            f"n_targets={n_targets} × {block_length} symbols that the channel mixes × {model.size} values "
            "received",
            n_targets * block_length * model.size,
            MAX_ENTRIES,
            "use a smaller frame, or the cyclic or the band-limited channel, with an adjoint for a "
            "LinearWaveform of your own",
        )

        # A block with fewer data symbols than the others fills its last probes with zeros.
        amplitudes = np.sqrt(layout.data_power).reshape(self.n_blocks, block_length)
        n_probes = np.count_nonzero(amplitudes, axis=1).max()
        self.data_positions = np.argsort(amplitudes == 0, axis=1, kind="stable")[:, :n_probes]
        blocks = np.arange(self.n_blocks)[:, None]
        probes = np.zeros((n_probes + 1, self.n_blocks, block_length), complex)
        probes[np.arange(n_probes), blocks, self.data_positions] = amplitudes[blocks, self.data_positions]
        probes[-1] = layout.pilots.reshape(self.n_blocks, block_length)
        self.probes = model.echoes(probes.reshape(n_probes + 1, -1))
        self.single_precision_probes = self.probes.in_single_precision()

        self.max_symbol_energy = max(
            energy(self._data_echoes(coord / model.units.cell)).max() for coord in (*box, box.mean(axis=0))
        )
        self.impulses = model.echoes(np.tile(np.eye(block_length, dtype=complex), self.n_blocks))

    def _data_echoes(self, point: Array) -> Array:
        """Return the data probes' echoes (blocks, J, size) from a target of gain 1 at `point`, in cells."""
        coord = point * self.model.units.cell
        return self.split_blocks(self.probes.echo(*coord[:, None]))[:, :-1]

    def undo(self, received: Array, coords: Array) -> Equalised:
        """Apply Hᴴ of one target at `coords` (1, D) to flat frames, as `Unitary.undo` does.

        That inverts the channel only as far as it is unitary, which is enough to choose starting points.
        """
        columns = self.split_blocks(self.impulses.echo(*coords.T))
        symbols = self.split_blocks(self.impulses.project(received)) @ columns.conj().swapaxes(1, 2)
        norm = np.sqrt(max(energy(columns).mean(), 1e-12))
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

    def to_frame(self, unknowns: Array) -> Array:
        frame = np.zeros((self.n_blocks, self.model.sent_size // self.n_blocks), unknowns.dtype)
        np.put_along_axis(frame, self.data_positions, unknowns, axis=1)
        return frame.ravel()

    def _dtype(self, received: Received, frame: int, fit: Parameters) -> type:
        """Choose single precision, which is faster, unless its rounding would come near the noise."""
        symbol_energy = np.abs(fit.amplitudes).sum() ** 2 * self.max_symbol_energy
        if symbol_energy < _MAX_SNR_IN_SINGLE_PRECISION * noise_of(received, frame, fit):
            return np.complex64
        return np.complex128

    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        echoes = self.split_blocks(self.probes.superpose(self.coords(fit)[None], fit.gains[None]))
        return self._posterior(received, frame, fit, echoes.astype(self._dtype(received, frame, fit)))

    def _posterior(self, received: Received, frame: int, fit: Parameters, echoes: Array) -> Posterior:
        """Return the posterior from `echoes` (blocks, J + 1, size), which are G's columns and then Hp."""
        covariance = Factored(echoes[:, :-1], noise_of(received, frame, fit))
        without_pilots = received.frames[frame] - echoes[:, -1]
        data, residual = covariance.split(without_pilots[:, None])
        data = data[:, 0]
        residual = residual[:, 0]
        return Posterior(
            covariance=covariance,
            data=data,
            weighted_residual=residual / covariance.noise,
            log_likelihood=log_density(covariance, data, residual, covariance.log_det),
            probes=self.probes,
            probe_weights=np.concatenate([data, np.ones((self.n_blocks, 1), data.dtype)], axis=1),
            filters=covariance.filters,
            explained=float(covariance.shares().sum()),
        )

    def derivatives(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        coords = self.coords(fit)
        n_blocks = self.n_blocks
        n_probes = self.data_positions.shape[1] + 1
        block_size = self.model.size // n_blocks
        dtype = self._dtype(received, frame, fit)
        probes = self.probes if dtype is np.complex128 else self.single_precision_probes
        jacobians: Array = np.empty((n_blocks, len(coords), 1 + self.n_coords, n_probes, block_size), dtype)
        for target, coord in enumerate(coords):
            jacobians[:, target] = self.split_blocks(probes.jacobian(*coord[:, None])).swapaxes(1, 2)

        # Row 0 of each jacobian is the echo itself, so the posterior needs no further echoes.
        unit_echoes = jacobians[:, :, 0].reshape(n_blocks, len(coords), -1)
        echoes = fit.gains.astype(jacobians.dtype) @ unit_echoes
        posterior = self._posterior(received, frame, fit, echoes.reshape(n_blocks, n_probes, block_size))
        products = jacobians.reshape(n_blocks, -1, block_size) @ posterior.weighted_residual.conj()[..., None]
        back_projections = products.reshape(n_blocks, -1, n_probes)[..., :-1].conj()
        return posterior, jacobians.reshape(n_blocks, -1, n_probes, block_size), back_projections
