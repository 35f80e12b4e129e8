"""Figures of a steered array's response: along the azimuth, over all directions, and around a focus."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.drawing import LabelledAxis, decibels, heat_map, line_plot
from waveforms import AntennaArray, LinearArray, Link
from waveforms._core import Array, batches, checks, own_steering, power, tracked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A beam pattern has at least 8 points per degree, and more for a large aperture, whose lobes are narrow.
_MIN_ANGLES_PER_SIDE = 720
_ANGLES_PER_APERTURE = 16
_MAP_ANGLES_PER_SIDE = (90, 360)  # the fewest and the most, in a map over two angles
_MIN_POINTS_PER_LOBE = 2
_FOCUS_POINTS = 300  # along each side of the plane
_PATTERN = "Normalised beam pattern"
DEGREE_TICKS = range(-90, 91, 30)


class _Ends(NamedTuple):
    """The arrays `rx` and `tx` of a two-way pattern, and the `precoder`, shaped (elements, streams)."""

    rx: AntennaArray
    tx: AntennaArray
    precoder: Array

    @classmethod
    def of(cls, array: AntennaArray | Link) -> Self:
        """Return the ends of a link, or an array as the receiving end. A missing one is a single antenna."""
        single = LinearArray(1)
        if not isinstance(array, Link):
            rx = checks.instance("array", array, AntennaArray, "LinearArray(8), or a Link with one")
            return cls(rx, single, np.eye(1))
        if array.rx_array is None and array.tx_array is None:
            raise ValueError(
                f"link ({array.label} channel) has no array, so it cannot see angle; pass one with an "
                "rx_array or a tx_array."
            )
        if array.bistatic:
            raise ValueError(
                f"link ({array.label} channel) is bistatic, so its arrays look in different directions and "
                "have no two-way pattern; pass a link with one of the two arrays."
            )
        tx = array.tx_array or single
        precoder = np.eye(tx.n_elements) if array.precoder is None else array.precoder
        return cls(array.rx_array or single, tx, precoder.reshape(tx.n_elements, -1))

    @classmethod
    def in_far_field(cls, array: AntennaArray | Link) -> Self:
        """Return `of(array)`, and refuse a link whose pattern depends on the distance too."""
        if isinstance(array, Link) and array.near_field:
            raise ValueError(
                f"link ({array.label} channel) has near_field=True, so its beam depends on the distance too; "
                "use plot_beam_focus, or pass its array for the far-field pattern."
            )
        return cls.of(array)

    @property
    def aperture(self) -> Array:
        """The extent of the virtual array along x, y and z, in wavelengths."""
        return np.ptp(self.rx.positions_3d, axis=0) + np.ptp(self.tx.positions_3d, axis=0)

    def powers(self, steered: tuple[float, ...], *points: ArrayLike) -> Array:
        """Return the output power for a target at each of `points`, with the beam `steered` at one place.

        Both hold an angle and an elevation in radians, and perhaps a distance in wavelengths. The `points`
        are broadcast to the shape of the result.
        """
        # The receiver combines several streams with the gains that they have in the steered direction.
        stream_gains = np.ones(1)
        if self.precoder.shape[1] > 1:
            stream_gains = _steering(self.tx, *steered) @ self.precoder
        if power(stream_gains).sum() < 1e-20:
            raise ValueError(
                f"angle={steered[0]:g} lies in a null of every stream; look where the precoder sends."
            )
        tx_weights = self.precoder @ stream_gains.conj()
        rx_weights = _steering(self.rx, *steered).conj()

        grids = np.broadcast_arrays(*points)
        flat = np.reshape(grids, (len(grids), -1))
        outputs = []
        for batch in tracked(batches(flat.shape[1], self.rx.n_elements + self.tx.n_elements), "pattern"):
            received = _steering(self.rx, *flat[:, batch]) @ rx_weights
            sent = _steering(self.tx, *flat[:, batch]) @ tx_weights
            outputs.append(received * sent)
        return power(np.concatenate(outputs)).reshape(grids[0].shape)


def _steering(
    array: AntennaArray, angle: ArrayLike, elevation: ArrayLike, distance: ArrayLike | None = None
) -> Array:
    """Return the array's steering vectors. A user's method gets only the arguments that are needed."""
    further = {}
    if np.any(elevation):
        further["elevation"] = np.asarray(elevation)
    if distance is not None:
        further["distance"] = np.asarray(distance)
    return own_steering(array, np.asarray(angle), further)


def _direction(name: str, value: float) -> float:
    """Check that the argument `name` is one angle within ±π/2."""
    return float(checks.angles(name, checks.real(name, value)))


def _title(array: AntennaArray | Link) -> str:
    return f"{array.label} channel" if isinstance(array, Link) else f"{array.n_elements} elements"


def cut_angles(extent: Array) -> Array:
    """Return azimuths from −π/2 to π/2 that show every lobe of an array of this `extent` along x, y and z."""
    angles_per_side = max(_MIN_ANGLES_PER_SIDE, int(_ANGLES_PER_APERTURE * np.hypot(*extent[:2])))
    return np.linspace(-np.pi / 2, np.pi / 2, 2 * angles_per_side + 1)


def map_angles(extent: Array) -> Array:
    """Return the same as `cut_angles` for both axes of a map, and refuse an array too large for one."""
    aperture = float(np.linalg.norm(extent))
    # A lobe is 1/aperture radians wide, and one side of the map is π/2.
    widest = _MAP_ANGLES_PER_SIDE[1] / (_MIN_POINTS_PER_LOBE * np.pi / 2)
    if aperture > widest:
        raise ValueError(
            f"array is {aperture:.4g} wavelengths across, and a map shows the lobes of at most {widest:.0f}; "
            "use plot_beam_pattern for a cut."
        )
    angles_per_side = int(np.clip(_ANGLES_PER_APERTURE * aperture, *_MAP_ANGLES_PER_SIDE))
    return np.linspace(-np.pi / 2, np.pi / 2, 2 * angles_per_side + 1)


def plot_beam_pattern(
    array: AntennaArray | Link,
    angle: float = 0.0,
    *,
    elevation: float = 0.0,
    label: str | None = None,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the response of a steered array to a target at each angle, in dB below its peak.

    The pattern is that of the far field, at the carrier frequency. For a panel it is a cut at one elevation,
    and `plot_beam_map` shows all directions.

    Parameters
    ----------
    array : AntennaArray or Link
        An array, or a monostatic link that has one. A link gives the two-way pattern of its arrays and
        precoder. With independent streams, that is the pattern of the virtual array.
    angle : float, optional
        The direction in which the beam is steered, in radians from broadside.
    elevation : float, optional
        The elevation of the beam and of the cut, in radians.
    label : str, optional
        The name of the line in the legend.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> plot_beam_pattern(LinearArray(8), angle=0.3, ax=Figure().subplots()).get_ylabel()
    'Normalised beam pattern (dB)'
    """
    steered = (_direction("angle", angle), _direction("elevation", elevation))
    ends = _Ends.in_far_field(array)
    angles = cut_angles(ends.aperture)
    levels_db = decibels(ends.powers(steered, angles, elevation), floor_db)
    x = LabelledAxis(np.degrees(angles), "Angle (°)")
    panel = line_plot(ax, x, LabelledAxis(levels_db, f"{_PATTERN} (dB)"), label)
    panel.set(xlim=(-90, 90), xticks=DEGREE_TICKS)
    return panel


def plot_beam_map(
    array: AntennaArray | Link,
    angle: float = 0.0,
    elevation: float = 0.0,
    *,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the response of a steered array over azimuth and elevation, in dB below its peak.

    The pattern is that of the far field, at the carrier frequency. A linear array shows the cone of the
    directions that it cannot tell apart.

    Parameters
    ----------
    array : AntennaArray or Link
        An array, or a monostatic link that has one, as for `plot_beam_pattern`.
    angle : float, optional
        The azimuth at which the beam is steered, in radians from broadside.
    elevation : float, optional
        The elevation at which the beam is steered, in radians.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import PlanarArray
    >>> plot_beam_map(PlanarArray(rows=2, columns=4), 0.3, 0.2, ax=Figure().subplots()).get_ylabel()
    'Elevation (°)'
    """
    steered = (_direction("angle", angle), _direction("elevation", elevation))
    ends = _Ends.in_far_field(array)
    angles = map_angles(ends.aperture)
    powers = ends.powers(steered, angles[:, None], angles)
    x = LabelledAxis(np.degrees(angles), "Azimuth (°)")
    y = LabelledAxis(np.degrees(angles), "Elevation (°)")
    panel = heat_map(ax, x, y, powers, _title(array), _PATTERN, floor_db)
    panel.set(xlim=(-90, 90), ylim=(-90, 90), xticks=DEGREE_TICKS, yticks=DEGREE_TICKS)
    return panel


def plot_beam_focus(
    link: Link,
    angle: float,
    distance: float,
    *,
    area: ArrayLike | None = None,
    floor_db: float = -20,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the response of a focused array to a target at each point of the plane, in dB below its peak.

    The plane is that of zero elevation, with x ahead and y along a linear array. The response is that at the
    carrier frequency, without the path loss. A cross marks the focus, and dots mark the elements. Points that
    are no farther from the origin than the elements are left blank.

    Parameters
    ----------
    link : Link
        A monostatic link with ``near_field=True``. With two arrays the response is the two-way one, as for
        `plot_beam_pattern`.
    angle : float
        The direction of the focus, in radians from broadside.
    distance : float
        The distance of the focus from the array's origin, in metres.
    area : ((float, float), (float, float)), optional
        The rectangle ((x0, x1), (y0, y1)) to show, in metres. By default it reaches from the array to as far
        again beyond the focus.
    floor_db : float, optional
        The lowest level shown, in dB relative to the peak.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from waveforms import OFDM
    >>> ofdm = OFDM(n_subcarriers=16, sample_rate=1e6)
    >>> link = Link(ofdm, rx_array=LinearArray(16), carrier=3e9, near_field=True)
    >>> plot_beam_focus(link, angle=0.3, distance=2, ax=Figure().subplots()).get_xlabel()
    'x, ahead (m)'
    """
    ends = _Ends.of(checks.instance("link", link, Link, "Link(waveform, ..., near_field=True)"))
    if not link.near_field or link.carrier is None:
        raise ValueError(
            f"link ({link.label} channel) is in the far field, where a beam has no focus; pass "
            "Link(..., carrier=..., near_field=True), or use plot_beam_pattern."
        )
    wavelength = link.wave_speed / link.carrier
    elements = wavelength * np.concatenate(
        [array.positions_3d for array in (link.rx_array, link.tx_array) if array]
    )
    reach = np.linalg.norm(elements, axis=1).max()
    angle = _direction("angle", angle)
    if checks.positive("distance", distance) <= reach:
        raise ValueError(f"distance={distance:g} m is among the elements; pass more than {reach:.4g} m.")
    focus = distance * np.array([np.cos(angle), np.sin(angle)])
    aspect = "equal" if area is None else "auto"  # a chosen area may be a long strip
    if area is None:
        middle = focus[1]
        area = ((0, 2 * distance), (middle - 1.1 * distance, middle + 1.1 * distance))
    x, y = (np.linspace(low, high, _FOCUS_POINTS) for low, high in _rectangle(area))

    distances = np.hypot(x[:, None], y)
    is_clear = distances > reach
    if not is_clear.any():
        raise ValueError(f"area={checks.show(area)} is among the elements; reach beyond {reach:.4g} m.")
    angles = np.arctan2(y, x[:, None])
    steered = (angle, 0.0, distance / wavelength)
    powers = np.ma.masked_all(distances.shape)
    powers[is_clear] = ends.powers(steered, angles[is_clear], 0.0, distances[is_clear] / wavelength)

    x_axis = LabelledAxis(x, "x, ahead (m)")
    panel = heat_map(ax, x_axis, LabelledAxis(y, "y (m)"), powers, _title(link), _PATTERN, floor_db)
    in_area = np.all((elements[:, :2] >= (x[0], y[0])) & (elements[:, :2] <= (x[-1], y[-1])), axis=1)
    panel.plot(*elements[in_area, :2].T, "k.", markersize=4, clip_on=False)  # they lie on the left edge
    panel.plot(*focus, "r+")
    panel.set(xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=aspect)
    return panel


def _rectangle(area: ArrayLike) -> Array:
    """Check that `area` is a rectangle ahead of the array, and return it shaped (2, 2)."""
    limits = checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] >= limits[:, 1]) or limits[0, 0] < 0:
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle ahead of the array; pass ((x0, x1), (y0, y1)), "
            "each rising, with x0 ≥ 0."
        )
    return limits
