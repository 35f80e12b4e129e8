"""Conversions between SI units and a link's working units.

In SI the Fisher information spans 25 orders of magnitude, so every derivative, search and inverse is taken
in working units: samples, subcarrier spacings and sin θ. The last axis of every array here follows the
link's coordinates.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._link.coordinates import Coordinate
from waveforms._scene.target import Target, require_measured
from waveforms._scene.window import SearchWindow, as_window


@attrs.frozen
class Units:
    """The units, limits and resolution of a link's `coordinates`."""

    coordinates: tuple[Coordinate, ...]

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
        return self._convert(lambda axis, values: axis.checked(values, owner + axis.name), si)

    def to_si(self, working: Array) -> Array:
        """Convert working values to SI."""
        return self._convert(lambda axis, values: axis.si(values), working)

    def to_cells(self, si: Array) -> Array:
        """Convert any SI values, NaN included, to resolution cells, in which distances are measured."""
        return self._convert(lambda axis, values: axis.working(values) / axis.cell, si)

    def unchecked(self, si: Array) -> Array:
        """Convert any SI values, NaN included, to working units, whether or not the link models them."""
        return self.to_cells(si) * self.cell

    def nearest(self, si: Array) -> Array:
        """Return the working values nearest to `si` that the link models."""
        return np.clip(self.unchecked(si), *self.limits)

    def slopes(self, working: Array) -> Array:
        """Return SI units per working unit, which is infinite where a coordinate cannot be resolved."""
        return self._convert(lambda axis, values: axis.slope(values), working)

    def locate(self, targets: Sequence[Target]) -> tuple[Array, Array]:
        """Return the working coordinates (K, coordinates) and the gains (K,) of `targets`."""
        si = np.array(
            [[getattr(target, axis.name) for axis in self.coordinates] for target in targets], float
        )
        for target in targets:
            require_measured(target.doppler_rate, [axis.name for axis in self.coordinates], "A target")
        gains = np.array([target.gain for target in targets], complex)
        return self.to_working(si.reshape(-1, len(self.coordinates))), gains

    def box(self, window: SearchWindow | None, owner: str = "window ") -> Array:
        """Return the window's lowest and highest working values, shaped (2, coordinates)."""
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
        return self.to_working(np.array(sides).T, owner)

    def _convert(self, convert: Callable[[Coordinate, Array], Array], values: Array) -> Array:
        converted = np.empty((*values.shape[:-1], len(self.coordinates)))
        for i, coordinate in enumerate(self.coordinates):
            converted[..., i] = convert(coordinate, values[..., i])
        return converted
