"""The transmit pattern of a precoder, with its users and targets."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios._plots.beams import DEGREE_TICKS, cut_angles, map_angles
from scenarios._plots.canvas import axes, curve_style, grid, ink, legend, owns
from scenarios._plots.drawing import cell_edges
from scenarios._precoding.problem import unit_steering
from waveforms import Link
from waveforms._core import Array, LinkModel, batches, energy, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAIN = "Gain over equal power (dB)"


class _Pattern(NamedTuple):
    """Over a grid of directions: the gain in dB of all streams and of each user's, and where the users lie.

    The shapes are (points,), (points, users) and (users, angles of a direction), with the last in degrees.
    """

    total_db: Array
    by_user_db: Array
    user_directions: Array


def plot_beams(link: Link, users: Array, places: Array, floor_db: float, ax: "Axes | None") -> "Axes":
    """Draw the pattern of `link`, for the channels `users` and the targets at `places` (draws, K, D)."""
    model = model_of(link)
    assert model.at_transmitter is not None and link.precoder is not None
    wavefront = model.at_transmitter
    extent = np.ptp(wavefront.positions, axis=0)
    is_map = wavefront.elevation is not None
    columns = model.columns([axis.name for axis in wavefront.coordinates[: 2 if is_map else 1]])
    angles = map_angles(extent) if is_map else cut_angles(extent)
    directions = np.stack(np.meshgrid(*[angles] * len(columns)), axis=-1).reshape(-1, len(columns))
    grid_places = np.tile(places[0, 0], (len(directions), 1))
    grid_places[:, columns] = directions
    pattern = _pattern(model, link.precoder, users, grid_places, columns, floor_db)

    (panel,) = axes(ax)
    draw = _draw_map if is_map else _draw_cut
    handles = draw(panel, np.degrees(angles), pattern, np.degrees(places[..., columns]), floor_db)
    azimuth = "Departure" if link.bistatic else "Azimuth" if is_map else "Angle"
    panel.set(xlabel=f"{azimuth} (°)", xlim=(-90, 90), xticks=DEGREE_TICKS)
    legend([panel], handles, owns([panel]), grow=ax is None)
    return panel


def _pattern(
    model: LinkModel, precoder: Array, users: Array, places: Array, columns: list[int], floor_db: float
) -> _Pattern:
    """Return the pattern towards `places` (points, D), whose `columns` hold the transmit direction."""
    gains = []
    matches = []
    for part in batches(len(places), len(precoder)):
        steering = unit_steering(model, model.units.unchecked(places[part]))
        by_stream = np.sqrt(len(precoder)) * steering @ precoder
        gains.append(np.column_stack([energy(by_stream), power(by_stream[:, : len(users)])]))
        matches.append(power(steering @ users.conj().T))
    levels_db = 10 * np.log10(np.maximum(np.concatenate(gains), 10 ** (floor_db / 10)))
    best = np.concatenate(matches).argmax(axis=0)
    return _Pattern(levels_db[:, 0], levels_db[:, 1:], np.degrees(places[best][:, columns]))


def _draw_cut(
    panel: "Axes", degrees: Array, pattern: _Pattern, targets: Array, floor_db: float
) -> dict[str, Any]:
    """Draw the pattern along the azimuth, and return the legend's handles."""
    handles: dict[str, Any] = {}
    (handles["all streams"],) = panel.plot(degrees, pattern.total_db, color=ink(), linewidth=1.4, zorder=3)
    handles["equal power"] = panel.axhline(0, color="grey", linestyle=":", linewidth=1)
    for lowest, highest in zip(targets.min(axis=0)[:, 0], targets.max(axis=0)[:, 0], strict=True):
        if lowest < highest:
            handles["target"] = panel.axvspan(lowest, highest, color="grey", alpha=0.25, linewidth=0)
        else:
            handles["target"] = panel.axvline(lowest, color=ink(), linestyle="--", linewidth=1)
    for user, (direction,) in enumerate(pattern.user_directions):
        style = curve_style(user, 1)
        style["markevery"] = [int(np.abs(degrees - direction).argmin())]
        label = f"user {user}, on their stream"
        (handles[label],) = panel.plot(degrees, pattern.by_user_db[:, user], **style)
    panel.set(ylabel=_GAIN, ylim=(floor_db, max(pattern.total_db.max(), 0) + 3))
    grid(panel)
    return handles


def _draw_map(
    panel: "Axes", degrees: Array, pattern: _Pattern, targets: Array, floor_db: float
) -> dict[str, Any]:
    """Draw the pattern over azimuth and elevation, and return the legend's handles."""
    edges = cell_edges(degrees)
    levels_db = pattern.total_db.reshape(len(degrees), -1)
    mesh = panel.pcolormesh(edges, edges, levels_db, vmin=floor_db, rasterized=True)
    panel.figure.colorbar(mesh, ax=panel, label=_GAIN)
    handles: dict[str, Any] = {}
    (handles["target"],) = panel.plot(
        *targets.reshape(-1, 2).T, "r+", markersize=9 if len(targets) == 1 else 2
    )
    for user, direction in enumerate(pattern.user_directions):
        style = curve_style(user, 1)
        style.update(linestyle="none", color="black", markerfacecolor="white")
        (handles[f"user {user}"],) = panel.plot(*direction, **style)
    panel.set(ylabel="Elevation (°)", ylim=(-90, 90), yticks=DEGREE_TICKS)
    return handles
