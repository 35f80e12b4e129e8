"""Figures of where a link sees a target: delay-Doppler maps, range-angle maps and beam patterns."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.drawing import LabelledAxis, decibels, heat_map, line_plot, prefixed_axis
from waveforms import LinearArray, Link
from waveforms._core import Array, SearchWindow, batches, checks, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANGLE_LABEL = "Angle (°)"
_HIDDEN_OVERSAMPLING = 4  # along a coordinate that is not shown, the grid only has to come near the peak
_MAX_POINTS_PER_AXIS = 2**26
# A beam pattern has at least 8 points per degree, and more for a large aperture, whose lobes are narrow.
_MIN_ANGLES_PER_SIDE = 720
_ANGLES_PER_APERTURE = 16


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
    for coordinate, (low, high) in zip(model.coordinates, model.units.box(window).T, strict=True):
        step = coordinate.cell / (oversampling if coordinate.name in visible else _HIDDEN_OVERSAMPLING)
        if coordinate.name == "delay":
            step = min(step, coordinate.step)
        n_points = np.ceil((high - low) / step - 1e-6) + 1  # the 1e-6 keeps rounding from adding a point
        checks.size_limit(
            f"The number of points in {coordinate.title}", n_points, _MAX_POINTS_PER_AXIS, "narrow the window"
        )
        grids[coordinate.name] = coordinate.si(np.linspace(low, high, int(n_points)))
    maps = link.delay_doppler_map(
        received,
        symbols,
        delays=grids["delay"],
        dopplers=grids["doppler"],
        angles=grids.get("angle"),
        doppler_rates=grids.get("doppler_rate"),
    )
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

    If the link also measures angle or Doppler rate, each point is the maximum over those within the window.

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
    hidden = " and ".join(coordinate.title for coordinate in model_of(link).coordinates[2:])
    quantity = f"Normalised power,\nmaximum over {hidden}" if hidden else "Normalised power"
    return heat_map(ax, x, y, powers, link.label, quantity, floor_db)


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

    Each point is the maximum over the Doppler shifts within the window.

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
    >>> from waveforms import OFDM, Target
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
    return heat_map(ax, x, y, powers, link.label, "Normalised power,\nmaximum over Doppler", floor_db)


def _require_array(link: Link) -> None:
    if "angle" not in model_of(link).names:
        raise ValueError(
            f"link ({link.label} channel) has no array, so it cannot see angle; pass one with an rx_array "
            "or a tx_array."
        )


def plot_beam_pattern(
    array: LinearArray | Link,
    angle: float = 0.0,
    *,
    label: str | None = None,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the response of a steered array to a target at each angle, in dB below its peak.

    Parameters
    ----------
    array : LinearArray or Link
        An array, or a link that has one. A link gives the two-way pattern of its arrays and precoder. With
        independent streams, that is the pattern of the virtual array.
    angle : float, optional
        The direction in which the beam is steered, in radians from broadside.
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
    steered_angle = checks.angles("angle", checks.real("angle", angle))
    if isinstance(array, Link):
        _require_array(array)
        rx = array.rx_array or LinearArray(1)
        tx = array.tx_array or LinearArray(1)
        precoder = array.precoder
    else:
        rx = checks.instance("array", array, LinearArray, "LinearArray(8), or a Link with one")
        tx = LinearArray(1)
        precoder = None

    # The receiver combines several streams with the gains that they have in the steered direction.
    precoder = np.eye(tx.n_elements) if precoder is None else precoder.reshape(tx.n_elements, -1)
    n_streams = precoder.shape[1]
    stream_gains = tx.steering(steered_angle) @ precoder if n_streams > 1 else np.ones(1)
    if power(stream_gains).sum() < 1e-20:
        raise ValueError(f"angle={angle:g} lies in a null of every stream; look where the precoder sends.")
    tx_weights = precoder @ stream_gains.conj()
    rx_weights = rx.beam(steered_angle)

    aperture = np.ptp(rx.positions) + np.ptp(tx.positions)
    angles_per_side = max(_MIN_ANGLES_PER_SIDE, int(_ANGLES_PER_APERTURE * aperture))
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2 * angles_per_side + 1)
    responses = [
        (rx.steering(angles[batch]) @ rx_weights) * (tx.steering(angles[batch]) @ tx_weights)
        for batch in batches(len(angles), rx.n_elements + tx.n_elements)
    ]
    levels_db = decibels(power(np.concatenate(responses)), floor_db)
    x = LabelledAxis(np.degrees(angles), _ANGLE_LABEL)
    panel = line_plot(ax, x, LabelledAxis(levels_db, "Normalised beam pattern (dB)"), label)
    panel.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    return panel
