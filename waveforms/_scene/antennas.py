"""Antenna arrays, and the paths from a target to their elements.

An array's own axes are x ahead, y along a linear array, and z up. The azimuth θ and the elevation φ give the
direction u = (cos φ·cos θ, cos φ·sin θ, sin φ). All lengths here are in wavelengths.
"""

import inspect
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._subclasses import defined_here

MAX_ANTENNAS = 256
MAX_POSITION = 1e4  # wavelengths
_SAME_POSITION = 1e-6  # wavelengths; elements that are closer count as being in one place
_ON_ELEMENT = 1e-12  # keeps the derivatives finite for a target that lies on an element


def _identity(attributes: dict[str, Any] | None) -> int | None:
    """Return the key by which arrays compare a subclass's attributes, which may have no equality."""
    return None if attributes is None else id(attributes)


@attrs.define(init=False, repr=False, slots=False, unsafe_hash=True, on_setattr=attrs.setters.NO_OP)
class AntennaArray:
    """An antenna array with elements at any positions, and the base of all arrays.

    The axes are x ahead, y to the left and z up. A target ρ wavelengths away in the direction u reaches the
    element at q by a path that is Δ = |ρ·u − q| − ρ longer than that to the origin. In the far field,
    Δ = −q·u. The element sees the phase exp(−j2π·Δ), so a target's gain has its stated phase at the origin.

    For coupling, calibration errors or element patterns, subclass any array and override `steering`.

    Parameters
    ----------
    positions : array_like, shape (n_elements, 3)
        The (x, y, z) of up to 256 distinct elements, in wavelengths. Received frames keep this order. If the
        heights z differ, a link measures the elevation too.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import AntennaArray
    >>> corner = AntennaArray([(0, 0, 0), (0, 0.5, 0), (0, 0, 0.5)])
    >>> np.angle(corner.steering(0, elevation=np.radians(30)), deg=True).round(1)
    array([ 0.,  0., 90.])
    """

    _positions: tuple[Any, ...] = attrs.field(init=False)
    # The attributes that a user's subclass sets. As a field, they tell its instances and their studies apart.
    _attributes: dict[str, Any] | None = attrs.field(init=False, default=None, eq=_identity)

    def __init__(self, positions: ArrayLike) -> None:
        values = checks.array("positions", positions)
        if values.ndim != 2 or values.shape[1] != 3 or not len(values):
            raise ValueError(
                f"positions has shape {values.shape}; pass one (x, y, z) for each element, in wavelengths."
            )
        checks.size_limit("The length of positions", len(values), MAX_ANTENNAS, "use fewer")
        self._set_positions(values, f"positions={checks.show(positions)}")

    def __setattr__(self, name: str, value: Any) -> None:
        if defined_here(type(self)):
            raise attrs.exceptions.FrozenInstanceError
        object.__setattr__(self, name, value)
        if name != "_attributes":
            earlier = vars(self).get("_attributes") or {}
            object.__setattr__(self, "_attributes", {**earlier, name: value})

    def _set_positions(self, positions: Array, argument: str) -> None:
        """Check and store `positions`. An error names the user's `argument` that they came from."""
        points = positions.reshape(len(positions), -1)
        if np.abs(points).max() > MAX_POSITION:
            raise ValueError(
                f"{argument} puts an element more than {MAX_POSITION:g} wavelengths from position 0; pass "
                "places in wavelengths."
            )
        coincide = np.triu(np.linalg.norm(points[:, None] - points, axis=2) < _SAME_POSITION, 1)
        if coincide.any():
            first, second = np.argwhere(coincide)[0]
            raise ValueError(
                f"{argument} puts two elements in one place: {first} and {second} are both at "
                f"{positions[first].tolist()}; pass distinct places, in wavelengths."
            )
        object.__setattr__(self, "_attributes", getattr(self, "_attributes", None))
        rows = positions.tolist()
        object.__setattr__(self, "_positions", tuple(rows if positions.ndim == 1 else map(tuple, rows)))

    @property
    def positions(self) -> Array:
        """The positions in wavelengths, shaped (n_elements, 3). A `LinearArray` gives its y alone."""
        return np.array(self._positions)

    @property
    def positions_3d(self) -> Array:
        """The (x, y, z) of each element in wavelengths, shaped (n_elements, 3) for every kind of array."""
        positions = self.positions
        return positions if positions.ndim == 2 else np.outer(positions, [0.0, 1.0, 0.0])

    @property
    def n_elements(self) -> int:
        """The number of elements in the array."""
        return len(self._positions)

    def steering(self, angle: ArrayLike, elevation: ArrayLike = 0.0, distance: ArrayLike = np.inf) -> Array:
        """Return the steering vector, which is each element's response to a target at the carrier frequency.

        An override takes effect in every echo, bound and estimator, and must be smooth in its arguments. A
        link passes it arrays of one shape, and passes `elevation` and `distance` only if it measures them.
        The elements' delays, which cause beam squint, still follow from `positions`.

        Parameters
        ----------
        angle : float or array_like
            The azimuth of the target, in radians from broadside.
        elevation : float or array_like, default 0
            Its elevation, in radians above the x-y plane.
        distance : float or array_like, default inf
            Its distance from the origin, in wavelengths.

        Returns
        -------
        ndarray, shape (..., n_elements)
            The values exp(−j2π·Δ). The leading axes are those of the arguments, broadcast together.
        """
        angles = checks.angles("angle", angle)
        elevations = checks.angles("elevation", elevation)
        distances = checks.distances("distance", distance)
        try:
            angles, elevations, distances = np.broadcast_arrays(angles, elevations, distances)
        except ValueError:
            raise ValueError(
                f"angle, elevation and distance have the shapes {angles.shape}, {elevations.shape} and "
                f"{distances.shape}; pass shapes that broadcast together."
            ) from None
        positions = self.positions_3d
        projections = np.einsum("...i,ie->...e", direction(angles, elevations), positions.T.copy())
        if np.isinf(distances).all():
            return cis(projections)
        leads, _ = spherical_leads(projections, (positions**2).sum(axis=1), 1 / distances[..., None])
        return cis(leads)

    def beam(self, angle: ArrayLike, elevation: ArrayLike = 0.0, distance: ArrayLike = np.inf) -> Array:
        """Return the precoder of unit norm that points a beam in a direction, or focuses it on a point.

        Parameters
        ----------
        angle : float or array_like
            The azimuth of each beam, in radians from broadside.
        elevation : float or array_like, default 0
            Its elevation, in radians.
        distance : float or array_like, default inf
            The distance of its focus from the origin, in wavelengths.

        Returns
        -------
        ndarray, shape (n_elements,) or (n_elements, beams)
            The weights of the elements, with one column per beam if there are several.
        """
        if not has_own_steering(self):
            weights = self.steering(angle, elevation, distance).conj()
            return np.moveaxis(weights, -1, 0) / np.sqrt(self.n_elements)
        further = {}
        if np.ndim(elevation) or elevation != 0:
            further["elevation"] = checks.angles("elevation", elevation)
        if np.ndim(distance) or distance != np.inf:
            further["distance"] = checks.distances("distance", distance)
        weights = np.moveaxis(own_steering(self, checks.angles("angle", angle), further).conj(), -1, 0)
        return weights / np.maximum(np.linalg.norm(weights, axis=0), 1e-300)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.positions.tolist()})"


class LinearArray(AntennaArray):
    """A linear antenna array along the y axis.

    In the far field, an element at q wavelengths sees the phase exp(+j2π·q·sin θ), with θ in radians from
    broadside. So a target's gain has its stated phase at position 0. For uneven spacing, use
    `from_positions`.

    Parameters
    ----------
    n_elements : int
        The number of elements, at most 256. The first is at position 0.
    spacing : float, default 0.5
        The distance between elements, in wavelengths. More than half a wavelength aliases within ±90°.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import LinearArray
    >>> np.angle(LinearArray(3).steering(np.radians(10)), deg=True).round(1)
    array([ 0. , 31.3, 62.5])
    """

    def __init__(self, n_elements: int, spacing: float = 0.5) -> None:
        count = checks.integer("n_elements", n_elements, 1)
        checks.size_limit("n_elements", count, MAX_ANTENNAS, "use fewer")
        positions = checks.positive("spacing", spacing) * np.arange(count)
        self._set_positions(positions, f"spacing={checks.show(spacing)}")

    @classmethod
    def from_positions(cls, positions: ArrayLike) -> Self:
        """Build an array with elements at any distinct positions on a line.

        Parameters
        ----------
        positions : array_like, shape (n_elements,)
            The positions, in wavelengths. Received frames keep this order.

        Returns
        -------
        LinearArray
            The array.
        """
        values = checks.vector("positions", positions)
        checks.size_limit("The length of positions", len(values), MAX_ANTENNAS, "use fewer")
        array = cls(1)
        array._set_positions(values, f"positions={checks.show(positions)}")
        return array

    def __repr__(self) -> str:
        name = type(self).__name__
        spacing = self._positions[1] if self.n_elements > 1 else 0.5
        if spacing > 0 and np.array_equal(self.positions, spacing * np.arange(self.n_elements)):
            return f"{name}({self.n_elements}, spacing={spacing!r})"
        return f"{name}.from_positions({list(self._positions)})"


class PlanarArray(AntennaArray):
    """A rectangular panel in the y-z plane, centred on the origin.

    The elements are numbered row after row. Along a row y grows, and from row to row z grows. A panel cannot
    tell front from back, so targets lie in front of it.

    Parameters
    ----------
    rows, columns : int
        The numbers of elements in height and in width. Their product is at most 256.
    spacing : float, default 0.5
        The distance between neighbouring elements, in wavelengths.

    Examples
    --------
    >>> from waveforms import PlanarArray
    >>> PlanarArray(rows=2, columns=2).positions.tolist()
    [[0.0, -0.25, -0.25], [0.0, 0.25, -0.25], [0.0, -0.25, 0.25], [0.0, 0.25, 0.25]]
    """

    def __init__(self, rows: int, columns: int, spacing: float = 0.5) -> None:
        shape = checks.integer("rows", rows, 1), checks.integer("columns", columns, 1)
        checks.size_limit("rows × columns", shape[0] * shape[1], MAX_ANTENNAS, "use fewer")
        from_centre = np.indices(shape).reshape(2, -1) - (np.array(shape)[:, None] - 1) / 2
        z, y = checks.positive("spacing", spacing) * from_centre
        self._set_positions(np.column_stack([np.zeros(len(y)), y, z]), f"spacing={checks.show(spacing)}")

    def __repr__(self) -> str:
        _, y, z = self.positions.T
        gaps = [*np.diff(np.unique(y)), *np.diff(np.unique(z)), 0.5]
        return f"{type(self).__name__}(rows={len(set(z))}, columns={len(set(y))}, spacing={gaps[0]:.12g})"


def direction(angle: Array, elevation: Array) -> Array:
    """Return the unit vectors u towards these azimuths and elevations, which have one shape, as (..., 3)."""
    level = np.cos(elevation)
    return np.stack([level * np.cos(angle), level * np.sin(angle), np.sin(elevation)], axis=-1)


def spherical_leads(projections: Array, squared_radii: Array, curvature: Array) -> tuple[Array, Array]:
    """Return −Δ, by which each element's path is the shorter, and that path's length over the origin's.

    The arguments are q·u, |q|² and 1/ρ. This form has no cancellation, and holds in the far field too.
    """
    excess = 2 * projections - curvature * squared_radii
    relative_lengths = np.sqrt(np.maximum(1 - curvature * excess, _ON_ELEMENT))
    return excess / (1 + relative_lengths), relative_lengths


def has_own_steering(array: AntennaArray) -> bool:
    """Return whether a user has replaced the array's `steering`."""
    return getattr(array.steering, "__func__", None) is not AntennaArray.steering


def own_steering(array: AntennaArray, angle: Array, further: dict[str, Array]) -> Array:
    """Call a user's `steering` with the `further` arguments that are needed, and check its result."""
    name = f"{type(array).__name__}.steering"
    angle, *values = (np.array(value) for value in np.broadcast_arrays(angle, *further.values()))
    keywords = dict(zip(further, values, strict=True))
    in_order = [np.zeros(angle.shape), *values] if list(further) == ["distance"] else values
    if _accepts(array, (angle,), keywords):
        result = array.steering(angle, **keywords)
    elif _accepts(array, (angle, *in_order), {}):
        result = array.steering(angle, *in_order)
    else:
        raise TypeError(
            f"{name} cannot be called with {', '.join(['angle', *further])}; define it as "
            "steering(self, angle, elevation=0.0, distance=np.inf)."
        )
    vectors = checks.array(f"{name}'s result", result, complex)
    if vectors.shape != (*angle.shape, array.n_elements):
        raise ValueError(
            f"{name} returned shape {vectors.shape} for angles shaped {angle.shape}; return "
            f"{(*angle.shape, array.n_elements)}, with the elements on the last axis."
        )
    return vectors


def _accepts(array: AntennaArray, arguments: tuple[Array, ...], keywords: dict[str, Array]) -> bool:
    """Return whether the signature of the array's `steering` allows this call."""
    try:
        inspect.signature(array.steering).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True
