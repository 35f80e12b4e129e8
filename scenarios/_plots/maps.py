"""Figures of where a link sees a target: delay-Doppler maps and range-angle maps."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.drawing import LabelledAxis, heat_map, prefixed_axis
from waveforms import Link
from waveforms._core import Array, SearchWindow, checks, model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANGLE_LABEL = "Angle (°)"
_HIDDEN_OVERSAMPLING = 4  # along a coordinate that is not shown, the grid only has to come near the peak
_MAX_POINTS_PER_AXIS = 2**26


def _likelihood_map(
    link: Link, received: ArrayLike, symbols: ArrayLike, window: SearchWindow, oversampling: int, shown: str
) -> tuple[Array, Array, Array]:
    """Return the delays, the values of the coordinate `shown`, and the frames' mean map over those two.

    The coordinates are in SI units. The map is the maximum over all other coordinates.
    """
    model = model_of(link)
    oversampling = checks.integer("oversampling", oversampling, 1, 1024)
    visible = ("delay", shown)
    grids = {}
    for coordinate, (low, high) in zip(model.coordinates, model.units.region(window).sides.T, strict=True):
        step = coordinate.cell / (oversampling if coordinate.name in visible else _HIDDEN_OVERSAMPLING)
        if coordinate.name == "delay":
            step = min(step, coordinate.step)
        n_points = np.ceil((high - low) / step - 1e-6) + 1  # the 1e-6 keeps rounding from adding a point
        checks.size_limit(
            f"The number of points in {coordinate.title}", n_points, _MAX_POINTS_PER_AXIS, "narrow the window"
        )
        grids[coordinate.name] = coordinate.si(np.linspace(low, high, int(n_points)))
    maps = link.delay_doppler_map(received, symbols, **{f"{name}s": grid for name, grid in grids.items()})
    mean_map = maps.reshape(-1, *map(len, grids.values())).mean(axis=0)
    hidden_axes = tuple(axis for axis, name in enumerate(grids) if name not in visible)
    return grids["delay"], grids[shown], mean_map.max(axis=hidden_axes)


def plot_delay_doppler_map(
    link: Link,
    received: ArrayLike,
    symbols: ArrayLike,
    window: SearchWindow,
    *,
    oversampling: int = 8,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot `Link.delay_doppler_map` over a window, in dB below its peak.

    If the link measures further coordinates, each point is the maximum over those within the window.

    Parameters
    ----------
    link : Link
        The link that received the frames.
    received : array_like
        One received frame or several, as from `Link.receive`. Several frames give the mean of their maps.
    symbols : array_like
        The symbols that were sent in those frames.
    window : SearchWindow
        The region to show.
    oversampling : int, optional
        The number of points per resolution cell along each axis shown.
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
    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))
    >>> symbols = link.random_symbols(np.random.default_rng(0))
    >>> echo = link.echo(symbols, Target(1e-4))
    >>> window = SearchWindow((0, 2e-4), (-500, 500))
    >>> plot_delay_doppler_map(link, echo, symbols, window, ax=Figure().subplots()).get_ylabel()
    'Doppler shift (Hz)'
    """
    delays, dopplers, powers = _likelihood_map(link, received, symbols, window, oversampling, "doppler")
    x = prefixed_axis(delays, "Delay", "s")
    y = prefixed_axis(dopplers, "Doppler shift", "Hz")
    quantity = _quantity(link, "doppler")
    return heat_map(ax, x, y, powers, f"{link.label} channel", quantity, floor_db)


def plot_range_angle_map(
    link: Link,
    received: ArrayLike,
    symbols: ArrayLike,
    window: SearchWindow,
    *,
    oversampling: int = 8,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot `Link.delay_doppler_map` over monostatic range and angle, in dB below its peak.

    Each point is the maximum over the Doppler shifts, and over any further coordinates, within the window.

    Parameters
    ----------
    link : Link
        The link that received the frames. It must have an array.
    received : array_like
        One received frame or several, as from `Link.receive`. Several frames give the mean of their maps.
    symbols : array_like
        The symbols that were sent in those frames.
    window : SearchWindow
        The region to show.
    oversampling : int, optional
        The number of points per resolution cell along each axis shown.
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
    >>> from waveforms import OFDM, LinearArray, Target
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4), rx_array=LinearArray(4))
    >>> symbols = link.random_symbols(np.random.default_rng(0))
    >>> echo = link.echo(symbols, Target(1e-4, angle=0.3))
    >>> window = SearchWindow((0, 2e-4), (0, 0), angle=(-1, 1))
    >>> plot_range_angle_map(link, echo, symbols, window, ax=Figure().subplots()).get_xlabel()
    'Range (km)'
    """
    _require_array(link)
    delays, angles, powers = _likelihood_map(link, received, symbols, window, oversampling, "angle")
    x = prefixed_axis(delays * link.wave_speed / 2, "Range", "m")
    y = LabelledAxis(np.degrees(angles), _ANGLE_LABEL)
    return heat_map(ax, x, y, powers, f"{link.label} channel", _quantity(link, "angle"), floor_db)


def _quantity(link: Link, shown: str) -> str:
    """Return the colour bar's label for a map over the delay and the coordinate `shown`."""
    hidden = [axis.title for axis in model_of(link).coordinates if axis.name not in ("delay", shown)]
    if not hidden:
        return "Normalised power"
    names = " and ".join(hidden) if len(hidden) <= 2 else "the other coordinates"
    return f"Normalised power,\nmaximum over {names}"


def _require_array(link: Link) -> None:
    if "angle" not in model_of(link).names:
        raise ValueError(
            f"link ({link.label} channel) has no array that sees the angle of arrival; pass one with an "
            "rx_array, or a monostatic one with a tx_array."
        )
