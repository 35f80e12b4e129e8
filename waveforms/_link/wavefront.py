"""The wave from a target at one array, as a function of the link's working coordinates.

An array in the y-z plane sees only the direction cosines (u_y, u_z), in which its resolution is uniform, so
those are its working coordinates. An array with depth sees u_x too, which has no derivative in the other two
at end-fire, so it works in radians. The distance is −1/ρ in both cases. Lengths are in wavelengths.
"""

from functools import cached_property

import attrs
import numpy as np

from waveforms._arrays import Array, cis
from waveforms._link.coordinates import Angle, Coordinate, Distance, Radians, cosine_of
from waveforms._link.factor import At
from waveforms._scene.antennas import AntennaArray, direction, has_own_steering, own_steering, spherical_leads

_FLAT = 1e-9  # wavelengths; a smaller height or depth is rounding error
_STEP = 1e-5  # cells; this step of a central difference balances truncation and rounding
_FARTHEST = 1e8  # wavelengths; a user's formula gets this in place of an infinite distance
_HINT_OF_ELEVATION = "use elements that do not all lie on one line, and keep targets off the zenith"


@attrs.frozen(eq=False, slots=False)
class Wavefront:
    """The steering vector of `array`, and its derivatives in the coordinates that it reads.

    Every method takes `at` with n values of each coordinate, or one for all.
    """

    array: AntennaArray
    angle: Coordinate
    elevation: Coordinate | None
    distance: Coordinate | None

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        """The coordinates that the link measures at this array."""
        return tuple(axis for axis in (self.angle, self.elevation, self.distance) if axis is not None)

    @cached_property
    def positions(self) -> Array:
        """The positions of the elements, shaped (elements, 3)."""
        return self.array.positions_3d

    @property
    def radius(self) -> float:
        """The distance of the farthest element from the origin. No path differs from the origin's by more."""
        return float(np.linalg.norm(self.positions, axis=1).max())

    def leads(self, at: At, precision: type = float) -> Array:
        """Return −Δ, by which each element's path is shorter than the origin's, shaped (n, elements)."""
        projections = self._projections(at, precision)
        if self.distance is None:
            return projections
        return self._spherical(projections, at)[0]

    def expand_leads(self, at: At) -> Array:
        """Return `leads` and their derivatives, shaped (n, 1 + coordinates, elements)."""
        projections = self._projections(at, float)
        rows = [projections, *self._projection_slopes(at)]
        if self.distance is not None:
            leads, relative_lengths = self._spherical(projections, at)
            by_distance = ((self.positions**2).sum(axis=1) - leads**2) / 2
            rows = [leads, *(slope / relative_lengths for slope in (*rows[1:], by_distance))]
        return np.stack(np.broadcast_arrays(*rows), axis=1)

    def steering(self, at: At) -> Array:
        """Return the steering vectors, shaped (n, elements)."""
        vectors = cis(self.leads(at))
        return vectors * self._correction(at) if has_own_steering(self.array) else vectors

    def rough_steering(self, at: At) -> Array:
        """Return `steering` in single precision, which is several times faster on a large grid."""
        phases = np.float32(2 * np.pi) * self.leads(at, np.float32)
        vectors = np.empty(phases.shape, np.complex64)
        np.cos(phases, out=vectors.real)
        np.sin(phases, out=vectors.imag)
        if has_own_steering(self.array):
            vectors *= self._correction(at)
        return vectors

    def expand(self, at: At) -> Array:
        """Return `steering` and its derivatives, shaped (n, 1 + coordinates, elements)."""
        leads = self.expand_leads(at)
        ideal = cis(leads[:, :1])
        rows = np.concatenate([ideal, 2j * np.pi * leads[:, 1:] * ideal], axis=1)
        if has_own_steering(self.array):
            rows *= self._correction(at)[:, None]
            for row, coordinate in enumerate(self.coordinates, 1):
                rows[:, row] += ideal[:, 0] * self._correction_slope(at, coordinate)
        return rows

    def _direction(self, at: At) -> list[Array]:
        """Return the working azimuth and elevation in one shape. An elevation that is not measured is 0."""
        elevation = np.zeros(1) if self.elevation is None else at[self.elevation.name]
        return list(np.broadcast_arrays(at[self.angle.name], elevation))

    def _projections(self, at: At, precision: type) -> Array:
        """Return q·u for each element's position q, shaped (n, elements)."""
        positions: Array = self.positions.astype(precision, copy=False)
        if isinstance(self.angle, Radians):
            return direction(*self._direction(at)).astype(precision) @ positions.T
        projections: Array = at[self.angle.name].astype(precision)[:, None] * positions[:, 1]
        if self.elevation is None:
            return projections
        return projections + at[self.elevation.name].astype(precision)[:, None] * positions[:, 2]

    def _projection_slopes(self, at: At) -> list[Array]:
        """Return the derivatives of `_projections` in the azimuth, and in the elevation if it is measured."""
        slopes = [self.positions[None, :, 1], self.positions[None, :, 2]]
        if isinstance(self.angle, Radians):
            angle, elevation = self._direction(at)
            by_angle = np.cos(elevation)[:, None] * direction(angle + np.pi / 2, np.zeros(angle.shape))
            by_elevation = direction(angle, elevation + np.pi / 2)
            slopes = [by_angle @ self.positions.T, by_elevation @ self.positions.T]
        return slopes[:1] if self.elevation is None else slopes

    def _spherical(self, projections: Array, at: At) -> tuple[Array, Array]:
        """Return `spherical_leads` at the distances `at`, in the precision of the `projections`."""
        assert self.distance is not None
        curvature = -at[self.distance.name][:, None].astype(projections.dtype)
        squared_radii = (self.positions**2).sum(axis=1).astype(projections.dtype)
        return spherical_leads(projections, squared_radii, curvature)

    def _correction(self, at: At) -> Array:
        """Return a user's steering vector over the ideal one, shaped (n, elements).

        A search also visits points just outside the visible directions. They take the ratio at the edge.
        """
        angle, elevation = self._direction(at)
        if not isinstance(self.angle, Radians):
            angle = self.angle.si(angle / np.maximum(cosine_of(elevation), 1e-300))
            elevation = np.arcsin(np.clip(elevation, -1, 1))
        angle = np.clip(angle, -np.pi / 2, np.pi / 2)
        further = {}
        if self.elevation is not None:
            further["elevation"] = np.clip(elevation, -np.pi / 2, np.pi / 2)
        if self.distance is not None:
            further["distance"] = 1 / np.maximum(-at[self.distance.name], 1 / _FARTHEST)
        ideal = AntennaArray.steering(self.array, angle, **further)
        return own_steering(self.array, angle, further) * ideal.conj()

    def _correction_slope(self, at: At, coordinate: Coordinate) -> Array:
        """Return the derivative of `_correction` in one coordinate, by a central difference."""
        step = _STEP * coordinate.cell
        below = np.clip(at[coordinate.name] - step, *coordinate.limits)
        above = np.clip(at[coordinate.name] + step, *coordinate.limits)
        at_below = self._correction({**at, coordinate.name: below})
        at_above = self._correction({**at, coordinate.name: above})
        return (at_above - at_below) / np.maximum(above - below, step)[:, None]


def wavefronts(
    rx: AntennaArray | None,
    tx: AntennaArray | None,
    precoder: Array,
    *,
    bistatic: bool,
    wavelength: float | None,
    in_radians: bool,
) -> tuple[Wavefront | None, Wavefront | None]:
    """Return the wavefronts at the receive and the transmit array, or None where there is no array.

    The `wavelength` in metres is None in the far field. With `in_radians`, no array works in cosines.
    """
    # A single beam only scales the target's gain, which is unknown, so its elements add no resolution.
    receiving = np.zeros((1, 3)) if rx is None else rx.positions_3d
    sending = np.zeros((1, 3)) if tx is None else tx.positions_3d
    sending = sending[precoder.any(axis=1)] if np.linalg.matrix_rank(precoder) > 1 else sending[:1]

    def at_arrays(
        arrays: list[AntennaArray | None], apertures: list[Array], departure: bool
    ) -> list[Wavefront | None]:
        present = [array.positions_3d for array in arrays if array is not None]
        if not present:
            return [None] * len(arrays)
        has_height = any(np.ptp(positions[:, 2]) > _FLAT for positions in present)
        has_depth = any(np.abs(positions[:, 0]).max() > _FLAT for positions in present)
        angle, elevation = _direction_coordinates(apertures, departure, has_height, has_depth or in_radians)
        distance = None if wavelength is None or departure else _distance(apertures, wavelength)
        return [None if array is None else Wavefront(array, angle, elevation, distance) for array in arrays]

    if bistatic:
        return at_arrays([rx], [receiving], False)[0], at_arrays([tx], [sending], True)[0]
    at_rx, at_tx = at_arrays([rx, tx], [receiving, sending], False)
    return at_rx, at_tx


def _direction_coordinates(
    apertures: list[Array], departure: bool, has_height: bool, in_radians: bool
) -> tuple[Coordinate, Coordinate | None]:
    """Return the azimuth and any elevation of one direction, which the elements `apertures` resolve."""
    angle_name, elevation_name = ("departure", "departure_elevation") if departure else ("angle", "elevation")
    angle_cell = _cell(apertures, 1)
    elevation_cell = _cell(apertures, 2) if has_height else np.inf
    kind: type[Angle | Radians] = Angle
    limit = 1.0
    if in_radians:  # turning the direction brings the array's other sides into view
        kind = Radians
        limit = np.pi / 2
        angle_cell = min(angle_cell, _cell(apertures, 0))
        elevation_cell = min(elevation_cell, angle_cell)

    def coordinate(name: str, cell: float) -> Angle | Radians:
        return kind(
            name=name,
            title=name.replace("_", " "),
            unit="rad",
            units="radians",
            scale=1.0,
            cell=cell,
            step=cell / 2,
            limits=(-limit, limit),
        )

    angle = coordinate(angle_name, angle_cell)
    if not has_height:
        return angle, None
    if isinstance(angle, Angle):
        angle = attrs.evolve(angle, elevation=elevation_name)
    angle = attrs.evolve(angle, hint=f"{angle.hint}, and elements that do not all lie on one line")
    return angle, attrs.evolve(coordinate(elevation_name, elevation_cell), hint=_HINT_OF_ELEVATION)


def _cell(apertures: list[Array], axis: int) -> float:
    """Return 1/(aperture + smallest spacing) of the virtual array along one axis, or 2 if that is less."""
    virtual = np.zeros(1)
    for positions in apertures:
        virtual = np.add.outer(virtual, np.unique(positions[:, axis]))
    virtual = np.unique(np.round(virtual, 9))
    if len(virtual) == 1:
        return 2.0
    return float(min(2, 1 / (np.ptp(virtual) + np.diff(virtual).min())))


def _distance(apertures: list[Array], wavelength: float) -> Distance:
    """Return the distance, with a cell that makes its peak as sharp as that of any other coordinate.

    To first order the curvature 1/ρ adds (|q|² − (q·u)²)/(2ρ) to a path. The part of that which is linear in
    q looks like another direction, and only the rest resolves the distance. A line of length L has a cell of
    about 8/L².
    """
    variances = np.zeros(3)  # for targets along each of the three axes
    for positions in apertures:
        centred = positions - positions.mean(axis=0)
        bends = ((centred**2).sum(axis=1, keepdims=True) - centred**2) / 2
        variances += bends.var(axis=0)
    cell = 1 / np.sqrt(max(12 * variances.max(), 1))
    centres = [positions.mean(axis=0) for positions in apertures if len(positions) > 1]
    _, beside, above = np.abs([np.zeros(3), *centres]).max(axis=0).round(9)
    return Distance(
        name="distance",
        title="distance",
        unit="m",
        units="metres",
        scale=1 / wavelength,
        cell=cell,
        step=cell / 2,
        limits=(-1.0, 0.0),
        drifts=(("angle", beside), ("elevation", above)),
    )
