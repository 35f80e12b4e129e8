"""Where a link sees a target: likelihood maps, and an array's beam pattern."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.drawing import decibels, in_units, line, surface
from waveforms import LinearArray, Link
from waveforms._core import Array, SearchWindow, batches, checks, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREES = "Angle (°)"


def _map(
    link: Link, received: ArrayLike, symbols: ArrayLike, window: SearchWindow, oversampling: int, shown: str
) -> tuple[Array, Array, Array]:
    """Delays, the coordinate `shown`, and the frames' mean likelihood, at its best over any other."""
    model, fineness = model_of(link), checks.integer("oversampling", oversampling, 1, 1024)
    box, axes = model.units.box(window), {}
    for each, (low, high) in zip(model.coordinates, box.T, strict=True):
        step = each.cell / (fineness if each.name in ("delay", shown) else 4)
        count = np.ceil((high - low) / (min(step, each.step) if each.name == "delay" else step) - 1e-6) + 1
        checks.size_limit(f"The number of points in {each.title}", count, 2**26, "narrow the window")
        axes[each.name] = each.si(np.linspace(low, high, int(count)))
    maps = link.delay_doppler_map(
        received,
        symbols,
        delays=axes["delay"],
        dopplers=axes["doppler"],
        angles=axes.get("angle"),
        doppler_rates=axes.get("doppler_rate"),
    )
    mean = maps.reshape(-1, *map(len, axes.values())).mean(axis=0)
    hidden = tuple(k for k, name in enumerate(axes) if name not in ("delay", shown))
    return axes["delay"], axes[shown], mean.max(axis=hidden)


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
    """`Link.delay_doppler_map` over `window`, in dB; the mean of the maps if there are several frames.

    Each point shows the best of the window's angles and Doppler rates, if the link measures those.
    """
    delays, dopplers, values = _map(link, received, symbols, window, oversampling, "doppler")
    x, y = in_units(None, delays, "Delay", "s"), in_units(None, dopplers, "Doppler", "Hz")
    hidden = " and ".join(coordinate.title for coordinate in model_of(link).coordinates[2:])
    what = f"Likelihood at the best {hidden}" if hidden else "Likelihood"
    return surface(ax, x, y, values, link.label, what, floor_db)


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
    """As `plot_delay_doppler_map`, over monostatic range and angle, at the window's best Doppler."""
    _require_array(link)
    delays, angles, values = _map(link, received, symbols, window, oversampling, "angle")
    ranges = in_units(None, delays * link.wave_speed / 2, "Range", "m")
    what = "Likelihood at the best Doppler"
    return surface(ax, ranges, (np.degrees(angles), _DEGREES), values, link.label, what, floor_db)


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
    """The response to a target at each angle of an array that looks towards `angle` radians, in dB.

    A link's is the two-way pattern of its arrays and precoder: for independent streams, that of the
    virtual array. It is relative to its peak.
    """
    look = checks.angles("angle", checks.real("angle", angle))
    if isinstance(array, Link):
        _require_array(array)
        rx, tx, precoder = array.rx_array or LinearArray(1), array.tx_array or LinearArray(1), array.precoder
    else:
        rx = checks.instance("array", array, LinearArray, "LinearArray(8), or a Link with one")
        tx, precoder = LinearArray(1), None
    streams = np.eye(tx.n_elements) if precoder is None else precoder.reshape(tx.n_elements, -1)
    towards = tx.steering(look) @ streams if streams.shape[1] > 1 else np.ones(1)
    if power(towards).sum() < 1e-20:
        raise ValueError(f"angle={angle:g} lies in a null of every stream; look where the precoder sends.")
    aperture = np.ptp(rx.positions) + np.ptp(tx.positions)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2 * max(720, int(16 * aperture)) + 1)
    response = [
        (rx.steering(angles[part]) @ rx.beam(look)) * (tx.steering(angles[part]) @ (streams @ towards.conj()))
        for part in batches(len(angles), rx.n_elements + tx.n_elements)
    ]
    levels = decibels(power(np.concatenate(response)), floor_db)
    panel = line(ax, np.degrees(angles), levels, label, _DEGREES, "Response (dB)")
    panel.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    return panel
