"""Conversions between SI units and a link's working units.

In SI the Fisher information spans 25 orders of magnitude, so every derivative, search and inverse is taken
in working units: samples, subcarrier spacings, direction cosines and inverse wavelengths. The last axis of
every array here follows the link's coordinates.

The conversion has two steps. Each `Coordinate` converts its own value, which keeps a window a box. Then
`Units.bend` turns sin θ into u_y = cos φ·sin θ wherever there is an elevation φ, which takes that box into
the visible disc. So the Jacobian is not diagonal. It is the product of `slopes` and the inverse of `shear`.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._link.coordinates import Angle, Coordinate, cosine_of
from waveforms._scene.target import Target, require_measured, require_one_direction
from waveforms._scene.window import SearchWindow, as_window


@attrs.frozen
class Units:
    """The units, limits and resolution of a link's `coordinates`.

    `one_direction` says that the link has a transmit array, which sees the direction of arrival.
    """

    coordinates: tuple[Coordinate, ...]
    one_direction: bool = False

    @property
    def directions(self) -> list[tuple[int, int]]:
        """The columns of each pair of direction cosines (u_y, u_z)."""
        names = [coordinate.name for coordinate in self.coordinates]
        return [
            (column, names.index(coordinate.elevation))
            for column, coordinate in enumerate(self.coordinates)
            if isinstance(coordinate, Angle) and coordinate.elevation is not None
        ]

    def bend(self, straight: Array) -> Array:
        """Turn the coordinates' own working values into the link's, by taking each sin θ to u_y."""
        working = np.array(straight, float)
        for y, z in self.directions:
            working[..., y] *= cosine_of(working[..., z])
        return working

    def straighten(self, working: Array) -> Array:
        """Undo `bend`. At the zenith, where any azimuth would do, it is 0."""
        straight = np.array(working, float)
        for y, z in self.directions:
            level = cosine_of(working[..., z])
            straight[..., y] /= np.where(level == 0, np.inf, level)
        return straight

    @property
    def cell(self) -> Array:
        """The nominal resolution in working units, shaped (coordinates,)."""
        return np.array([coordinate.cell for coordinate in self.coordinates])

    @property
    def limits(self) -> Array:
        """The lowest and highest working values that the link models, shaped (2, coordinates)."""
        return np.array([coordinate.limits for coordinate in self.coordinates]).T

    def to_working(self, si: Array, owner: str = "") -> Array:
        """Convert SI values, and refuse those that the link does not model.

        A refusal puts `owner` before the coordinate's name.
        """
        return self.bend(self._checked(si, owner))

    def to_si(self, working: Array) -> Array:
        """Convert working values to SI."""
        return self._convert(lambda axis, values: axis.si(values), self.straighten(working))

    def to_cells(self, si: Array) -> Array:
        """Convert any SI values, NaN included, to resolution cells, in which distances are measured."""
        return self.bend(self._convert(lambda axis, values: axis.working(values), si)) / self.cell

    def unchecked(self, si: Array) -> Array:
        """Convert any SI values, NaN included, to working units, whether or not the link models them."""
        return self.to_cells(si) * self.cell

    def nearest(self, si: Array) -> Array:
        """Return the working values nearest to `si` that the link models."""
        return np.clip(self.unchecked(si), *self.limits)

    def slopes(self, working: Array) -> Array:
        """Return SI units per working unit, with the other SI coordinates held.

        It is infinite where a coordinate cannot be resolved.
        """
        slopes = self._convert(lambda axis, values: axis.slope(values), self.straighten(working))
        for y, z in self.directions:
            slopes[..., y] *= slopes[..., z]
        return slopes

    def shear(self, working: Array) -> Array:
        """Return the moves that change one SI coordinate alone, as the columns of matrices (..., D, D).

        Each is one working unit in its own coordinate. Rising at a fixed azimuth also changes u_y. Bounds
        differentiate along these moves, so that their parameters are the SI coordinates up to `slopes`.
        """
        shear = np.tile(np.eye(len(self.coordinates)), (*working.shape[:-1], 1, 1))
        for y, z in self.directions:
            squared_level = cosine_of(working[..., z]) ** 2
            shear[..., y, z] = (
                -working[..., y] * working[..., z] / np.where(squared_level, squared_level, np.inf)
            )
        return shear

    def row_shear(self, working: Array) -> Array:
        """Return the matrices (..., 1 + D, 1 + D) that turn a Jacobian's rows into those along `shear`."""
        rows = np.tile(np.eye(1 + len(self.coordinates)), (*working.shape[:-1], 1, 1))
        rows[..., 1:, 1:] = self.shear(working).swapaxes(-1, -2)
        return rows

    def cell_jacobians(self, working: Array) -> Array:
        """Return the derivatives (n, D, D) of coordinates in cells by those in SI, at `working` (n, D)."""
        return self.shear(working) / self.slopes(working)[:, None] / self.cell[:, None]

    def moved(self, working: Array, steps: Array) -> Array:
        """Take `steps` along the moves of `shear`. An SI coordinate whose step is 0 stays as it is."""
        moved = working + steps
        for y, z in self.directions:
            before = cosine_of(working[..., z])
            moved[..., y] *= np.divide(
                cosine_of(moved[..., z]), before, out=np.ones(moved.shape[:-1]), where=before > 0
            )
        return moved

    def require_measured(self, source: object, owner: str) -> None:
        """Refuse a target or a window, called `owner`, that sets a coordinate which the link would ignore."""
        require_measured(source, [axis.name for axis in self.coordinates], owner)
        if self.one_direction:
            require_one_direction(source, owner)

    def locate(self, targets: Sequence[Target]) -> tuple[Array, Array]:
        """Return the working coordinates (K, coordinates) and the gains (K,) of `targets`."""
        si = np.array(
            [[getattr(target, axis.name) for axis in self.coordinates] for target in targets], float
        )
        for target in targets:
            self.require_measured(target, "A target")
        gains = np.array([target.gain for target in targets], complex)
        return self.to_working(si.reshape(-1, len(self.coordinates))), gains

    def box(self, window: SearchWindow | None, owner: str = "window ") -> Array:
        """Return the window's lowest and highest working values, shaped (2, coordinates)."""
        return self.region(window, owner).box

    def region(self, window: SearchWindow | None, owner: str = "window ") -> "Region":
        """Return the window in working units."""
        window = as_window("window", window)
        sides = []
        for coordinate in self.coordinates:
            name = coordinate.name
            if getattr(window, name) is None:
                raise ValueError(
                    f"window has {name}=None, but this link measures {name} too; pass "
                    f"SearchWindow(..., {name}=(lowest, highest)), with the two equal if it is known."
                )
            sides.append(getattr(window, name))
        return Region(self, self._checked(np.array(sides).T, owner))

    def _checked(self, si: Array, owner: str) -> Array:
        return self._convert(lambda axis, values: axis.checked(values, owner + axis.name), si)

    def _convert(self, convert: Callable[[Coordinate, Array], Array], values: Array) -> Array:
        converted = np.empty((*values.shape[:-1], len(self.coordinates)))
        for i, coordinate in enumerate(self.coordinates):
            converted[..., i] = convert(coordinate, values[..., i])
        return converted


@attrs.frozen(eq=False)
class Region:
    """A window in working units. It is a box, unless azimuth and elevation bend it within the visible disc.

    `sides`, shaped (2, D), holds its lowest and highest values before `Units.bend`.
    """

    units: Units
    sides: Array

    @property
    def box(self) -> Array:
        """The smallest box that holds the region, shaped (2, D)."""
        box = self.sides.copy()
        for y, z in self.units.directions:
            box[:, y] = self._span(y, *self.sides[:, z])
        return box

    @property
    def equal_box(self) -> Array:
        """The box of the same volume, whose u_y has the region's mean limits, shaped (2, D)."""
        box = self.sides.copy()
        for y, z in self.units.directions:
            box[:, y] *= cosine_of(np.interp(np.arange(64) + 0.5, [0, 64], self.sides[:, z])).mean()
        return box

    def clip(self, coords: Array) -> Array:
        """Move `coords` (..., D) into the region, first in elevation and then in azimuth."""
        clipped = np.clip(coords, *self.box)
        for y, z in self.units.directions:
            clipped[..., y] = np.clip(clipped[..., y], *self._span(y, clipped[..., z], clipped[..., z]))
        return clipped

    def contains(self, coords: Array, slack: Array) -> Array:
        """Return whether each of `coords` (..., D) is within `slack` (D,) of some point of the region."""
        low, high = self.box
        inside = ((coords >= low - slack) & (coords <= high + slack)).all(axis=-1)
        for y, z in self.units.directions:
            inside &= self._in_direction(y, z, coords[..., y], coords[..., z], slack)
        return inside

    def mask(self, axes: Sequence[Array], slack: Array) -> Array:
        """Mark the points of a grid over `box` that the region `contains`. Other axes have length 1."""
        grid = np.ix_(*axes)
        inside = np.ones((1,) * len(axes), bool)
        for y, z in self.units.directions:
            inside = inside & self._in_direction(y, z, grid[y], grid[z], slack)
        return inside

    def _in_direction(self, y: int, z: int, u_y: Array, u_z: Array, slack: Array) -> Array:
        """Return whether u_y is near enough to the region, at some height that is near enough to u_z."""
        lowest = np.clip(u_z - slack[z], *self.sides[:, z])
        highest = np.clip(u_z + slack[z], *self.sides[:, z])
        low, high = self._span(y, lowest, highest)
        return (u_y >= low - slack[y]) & (u_y <= high + slack[y])

    def _span(self, y: int, lowest: Array, highest: Array) -> tuple[Array, Array]:
        """Return the region's least and greatest u_y, in column `y`, between two values of u_z."""
        widest = cosine_of(np.clip(0, lowest, highest))
        narrowest = np.minimum(cosine_of(lowest), cosine_of(highest))
        low, high = self.sides[:, y]
        return np.minimum(low * widest, low * narrowest), np.maximum(high * widest, high * narrowest)
