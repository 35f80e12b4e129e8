"""The correlation of an array link on a grid, one factor at a time.

A *cell* is a point of the channel's grid (delay, Doppler and any Doppler rate), and a *point* is one of the
arrays' grid. First each receive element is correlated with each stream in every cell, which does not depend
on the number of points. The arrays' weights then combine those correlations, in the cells that are asked for.

The maps serve a search, and are approximate. They are in single precision, a transmit array's squint is
neglected, and a receive array's is rounded: the points fall into *sectors*, in each of which an element's
correlation is read at one delay.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, energy, power
from waveforms._channels.echoes import Echoes
from waveforms._link.chain_echoes import ChainEchoes
from waveforms._link.factor import At
from waveforms._link.model import LinkModel
from waveforms._link.squint_echoes import SLIGHT_SQUINT
from waveforms._link.wavefront import Wavefront

MAX_VALUES = 2**26  # in the steering vectors, and in the correlations; either then takes 512 MiB
_SECTOR = 0.25  # cells of delay, by which an element's delay may differ within a sector
_DELAY_STEP = 0.25  # cells, to which an element's delay is rounded
_NEGLIGIBLE = 1e-10  # of the largest energy; a stream, a cell or a beam with less is rounding error
_REMEDY = "narrow the window, or use fewer elements or streams"


class Sector(NamedTuple):
    """Some `points` of the receive array's grid, their unit `steering` vectors, and each element's `shift`.

    The shifts count steps along the scan's fine axis of delays.
    """

    points: Array
    steering: Array
    shifts: Array


class ArrayScan:
    """The arrays' part of the maps on the grid `axes`, which all frames share.

    Attributes
    ----------
    in_time, in_space : list of int
        The columns of the channel's coordinates, and those of the arrays'.
    n_cells, n_points : int
        The sizes of the two grids. Flat indices run through each with the last axis fastest.
    """

    def __init__(self, model: LinkModel, axes: Sequence[Array]) -> None:
        self.single = model.without_arrays()
        self.in_time = model.columns(self.single.names)
        self.in_space = model.columns(model.spatial)
        self.time_axes = [axes[column] for column in self.in_time]
        self.n_cells = prod(map(len, self.time_axes))
        self.n_points = prod(len(axes[column]) for column in self.in_space)
        by_name = dict(zip(model.names, axes, strict=True))

        # The weights of the streams: one row per point if the arrays share their direction.
        self.shared = model.units.one_direction
        self.transmit = np.ones((1, 1), complex)
        if model.at_transmitter is not None:
            parts = _parts(model.at_transmitter, by_name)
            self.transmit = np.concatenate([model.narrow_chain.transmit.matrix(at)[:, 0] for at in parts])

        self.delays = self.time_axes[0]
        self.rows = np.arange(len(self.delays))
        """The index in `delays` of each delay of the grid."""
        if model.at_receiver is None:
            steering = np.ones((len(self.transmit) if self.shared else 1, 1), np.complex64)
        else:
            parts = _parts(model.at_receiver, by_name)
            steering = np.concatenate([_unit_rows(model.at_receiver.rough_steering(at)) for at in parts])
        self.steering = steering
        self.sectors = [Sector(np.arange(len(steering)), steering, np.zeros(steering.shape[1], int))]
        self.sector_of_point = np.zeros(len(steering), int)
        if model.at_receiver is not None and _delay_at(model, model.at_receiver) > SLIGHT_SQUINT:
            self._split_into_sectors(
                model, np.concatenate([model.at_receiver.leads(at, np.float32) for at in parts])
            )

        n_correlations = len(self.delays) * self.n_cells // len(self.rows) * steering.shape[1]
        what = "Elements × streams × the window's points in delay and Doppler"
        checks.size_limit(what, n_correlations * model.streams.count, MAX_VALUES, _REMEDY)

    @staticmethod
    def suits(model: LinkModel) -> bool:
        """Return whether the link has an array, and no squint at the transmitter that a map would notice."""
        tx = model.at_transmitter
        return bool(model.spatial) and (tx is None or _delay_at(model, tx) <= SLIGHT_SQUINT)

    @staticmethod
    def follows_squint(model: LinkModel) -> bool:
        """Return whether the link squints so much that its plain maps, `Echoes.correlate`, are slow."""
        return model.squints and model.squint > SLIGHT_SQUINT

    def _split_into_sectors(self, model: LinkModel, leads: Array) -> None:
        """Group the points by their elements' `leads` (points, elements), and extend the axis of delays."""
        cell = model.units.cell[0]
        step = _DELAY_STEP * np.floor(cell)
        element_delays = leads / np.float32(-model.chain.propagation.motion.relative_carrier)
        self.sectors = []
        remaining = np.arange(len(leads))
        while len(remaining):
            offsets = np.abs(element_delays[remaining] - element_delays[remaining[0]]).max(axis=1)
            is_near = offsets <= _SECTOR * cell
            points = remaining[is_near]
            shifts = np.rint(element_delays[points].mean(axis=0) / step).astype(int)
            self.sector_of_point[points] = len(self.sectors)
            self.sectors.append(Sector(points, self.steering[points], shifts))
            remaining = remaining[~is_near]
        reach = max(np.abs(sector.shifts).max() for sector in self.sectors)
        self.rows = reach + np.rint((self.delays - self.delays[0]) / step).astype(int)
        self.delays = self.delays[0] + step * np.arange(-reach, self.rows[-1] + 1)

    def maps(self, echoes: Echoes, observed: Array) -> "CellMaps":
        """Correlate `observed` (size,) with the `echoes` of one frame, which must be `by_element`."""
        assert isinstance(echoes, ChainEchoes)
        # In an orthonormal basis of the streams, the echo's energy is about that of the weights.
        symbols = echoes.symbols[0]
        energies, vectors = np.linalg.eigh(symbols @ symbols.conj().T)
        kept = energies > _NEGLIGIBLE * energies[-1]
        norms = np.sqrt(energies[kept])
        streams = vectors[:, kept].conj().T @ symbols / norms[:, None]
        transmit = _unit_rows(self.transmit @ (vectors[:, kept] * norms)).astype(np.complex64)

        by_element = observed.reshape(1, echoes.n_elements, -1)
        axes = [self.delays, *self.time_axes[1:]]
        shape = (len(self.delays), self.n_cells // len(self.rows))
        products = np.empty((*shape, echoes.n_elements, len(streams)), np.complex64)
        cell_energies = np.zeros(shape)
        for index, stream in enumerate(streams):
            stream_echoes = self.single.echoes(stream[None])
            for part in batches(echoes.n_elements, by_element.shape[2], 2**17):
                maps = stream_echoes.correlate(by_element[:, part], *axes, accuracy="rough")
                products[:, :, part, index] = np.moveaxis(maps.products[0].reshape(-1, *shape), 0, -1)
            cell_energies += np.broadcast_to(maps.energies[0], maps.products.shape[2:]).reshape(shape)
        cell_energies = cell_energies[self.rows].ravel() / len(streams)
        return CellMaps(self, products, transmit, _inverse_roots(cell_energies).astype(np.float32))


class CellMaps(NamedTuple):
    """One frame's correlations yᴴa/‖a‖ on the grid of a `scan`, ready to be evaluated cell by cell.

    Attributes
    ----------
    correlations : ndarray, shape (delays, other cells, elements, streams)
        The correlation of each element with each of the orthonormal streams.
    transmit : ndarray, shape (points or 1, streams)
        The unit weights of those streams.
    scales : ndarray, shape (cells,)
        One over the norm of a stream's echo, or 0 where there is no echo.
    """

    scan: ArrayScan
    correlations: Array
    transmit: Array
    scales: Array

    @property
    def dimensions(self) -> int:
        """The number of correlations in a cell."""
        return prod(self.correlations.shape[2:])

    def bounds(self) -> Array:
        """Return each cell's energy, which no |yᴴa|²/‖a‖² in it exceeds, by the Cauchy-Schwarz inequality."""
        by_element = power(self.correlations).sum(axis=3).transpose(2, 0, 1).copy()
        elements = np.arange(len(by_element))[:, None]
        highest = np.zeros(1)
        for sector in self.scan.sectors:
            in_sector = by_element[elements, sector.shifts[:, None] + self.scan.rows].sum(axis=0)
            highest = np.maximum(highest, in_sector.ravel())
        return highest * self.scales**2

    def in_cells(self, cells: Array) -> Array:
        """Return the correlations at every point of some `cells`, shaped (points, cells)."""
        scan = self.scan
        n_streams = self.transmit.shape[1]
        beams = np.empty((len(scan.steering), len(cells) * n_streams), np.complex64)
        for sector in scan.sectors:
            gathered = self._gathered(cells, sector.shifts).swapaxes(0, 1).reshape(len(sector.shifts), -1)
            beams[sector.points] = sector.steering @ gathered
        if n_streams == 1:
            weights = self.transmit if scan.shared else self.transmit[None]
            beams = beams if scan.shared else beams[:, None]
            return (beams * weights).reshape(-1, len(cells))
        by_stream = beams.reshape(-1, len(cells), n_streams)
        if scan.shared:
            return (by_stream @ self.transmit[..., None])[..., 0]
        return (self.transmit @ by_stream.swapaxes(1, 2)).reshape(-1, len(cells))

    def at(self, cells: Array, points: Array) -> Array:
        """Return the correlation in each of `cells` at the matching one of `points`."""
        scan = self.scan
        arrivals, departures = (points, points) if scan.shared else np.divmod(points, len(self.transmit))
        shifts = np.array([sector.shifts for sector in scan.sectors])[scan.sector_of_point[arrivals]]
        beams = scan.steering[arrivals, None] @ self._gathered(cells, shifts)
        return (beams[:, 0] * self.transmit[departures]).sum(axis=1)

    def _gathered(self, cells: Array, shifts: Array) -> Array:
        """Return the scaled correlations (cells, elements, streams), each at its element's own delay."""
        delays, others = np.divmod(cells[:, None], self.correlations.shape[1])
        elements = np.arange(self.correlations.shape[2])
        return (
            self.correlations[self.scan.rows[delays] + shifts, others, elements]
            * self.scales[cells, None, None]
        )


def _delay_at(model: LinkModel, wavefront: Wavefront) -> float:
    """Return the largest delay of an element of one array, in resolution cells."""
    if not model.squints:
        return 0.0
    return wavefront.radius / model.chain.propagation.motion.relative_carrier / model.units.cell[0]


def _parts(wavefront: Wavefront, axes: At) -> list[At]:
    """Split the points of the grid that one array sees into batches that fit the processor's cache."""
    names = [coordinate.name for coordinate in wavefront.coordinates]
    n_points = prod(len(axes[name]) for name in names)
    n_elements = len(wavefront.positions)
    checks.size_limit("Elements × the window's points in space", n_points * n_elements, MAX_VALUES, _REMEDY)
    points = np.reshape(np.meshgrid(*(axes[name] for name in names), indexing="ij"), (len(names), -1))
    return [dict(zip(names, points[:, part], strict=True)) for part in batches(n_points, n_elements, 2**16)]


def _inverse_roots(energies: Array) -> Array:
    """Return 1/√energies, or 0 where an energy is negligible."""
    return 1 / np.sqrt(np.where(energies > _NEGLIGIBLE * energies.max(), energies, np.inf))


def _unit_rows(vectors: Array) -> Array:
    """Scale each of `vectors` to a norm of 1. Those in a null become zero."""
    return vectors * _inverse_roots(energy(vectors))[:, None]
