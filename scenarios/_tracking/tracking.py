"""The table of one or more bounds along a track, with its summary and its figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np

from bounds import TrackingBound
from scenarios._files import aligned, printable
from scenarios._plots.canvas import axes, curve_style, grid, legend, log_y, owns
from scenarios._results.files import Format
from scenarios._results.table import Table
from waveforms._core import checks, in_space, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"position": "m", "horizontal": "m", "vertical": "m", "velocity": "m/s"}
_DEFAULT_NAME = "track"
_MARKERS_PER_CURVE = 12


@attrs.frozen
class TrackingRow:
    """The root bounds (m, m/s) after the measurement at `time` (s), of a target at `x`, `y` and `z` (m)."""

    link: str
    time: float
    x: float
    y: float
    z: float
    position_std: float
    horizontal_std: float
    vertical_std: float
    velocity_std: float


@attrs.frozen(repr=False)
class Tracking(Table[TrackingRow]):
    """Bounds from `tracking_crb` as a table, with one row per name and step. Printing it shows its summary.

    Its columns are link (the name), time, x, y, z, position_std, horizontal_std, vertical_std and
    velocity_std, in SI units. In a plane, z and vertical_std are 0. Like other results, it has `select`,
    `column`, `join`, `to_csv`, `to_mat`, `to_pandas`, `save` and `load`.

    Attributes
    ----------
    rows : tuple
        The steps of each bound in turn.
    notes : tuple of str
        The notes of the bounds.

    Examples
    --------
    >>> from bounds import tracking_crb
    >>> from waveforms import OFDM, Link, RadarPair
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=16))
    >>> pair = RadarPair(link, (0, 0), carrier=28e9)
    >>> model = {"interval": 0.1, "acceleration_density": 1, "prior_std": (10, 10)}
    >>> track = [(20, 10), (20.5, 10), (21, 10)]
    >>> bounds = {f"{snr} dB": tracking_crb(pair, track, (5, 0), snr_db=snr, **model) for snr in (10, 20)}
    >>> Tracking.of(bounds).select(link="20 dB").column("time").tolist()
    [0.0, 0.1, 0.2]
    """

    notes: tuple[str, ...]

    _FORMAT = Format("wavebound-tracking", 1, TrackingRow, "tracking.json")
    _PLACE = ("link", "time")

    @classmethod
    def of(cls, bounds: TrackingBound | Mapping[str, TrackingBound]) -> Self:
        """Make the table of one bound, or of several to compare.

        Parameters
        ----------
        bounds : TrackingBound or mapping of str to TrackingBound
            What `tracking_crb` returned, or several of those by name. A single one is named "track".

        Returns
        -------
        Tracking
            The table of all their steps.
        """
        named = bounds if isinstance(bounds, Mapping) else {_DEFAULT_NAME: bounds}
        if not named:
            raise ValueError("bounds is empty; pass at least one result of tracking_crb.")
        rows: list[TrackingRow] = []
        notes: list[str] = []
        for name, bound in named.items():
            checks.instance("A name in bounds", name, str, "'OFDM'")
            checks.instance("bounds", bound, TrackingBound, "tracking_crb(...)")
            errors = [getattr(bound, f"{parameter}_std") for parameter in _UNITS]
            steps = np.column_stack([bound.time, in_space(bound.positions), *errors])
            rows += [TrackingRow(name, *step) for step in steps.tolist()]
            notes += [f"{name}: {note}" if len(named) > 1 else note for note in bound.notes]
        return cls(tuple(rows), tuple(notes))

    def _curves(self) -> dict[str, list[TrackingRow]]:
        """Return the rows of each name."""
        curves: dict[str, list[TrackingRow]] = {}
        for row in self.rows:
            curves.setdefault(row.link, []).append(row)
        return curves

    @property
    def parameters(self) -> tuple[str, ...]:
        """The bounds that `plot` can draw. In a plane, the horizontal one would repeat the position."""
        return tuple(_UNITS) if self.column("vertical_std").any() else ("position", "velocity")

    def summary(self) -> str:
        """Give each bound's median over its track and its value at the last step, and the notes.

        Returns
        -------
        str
            A short table, and one line for each note.
        """
        parameters = self.parameters
        cells = [["link", "steps", "", *parameters]]
        for name, rows in self._curves().items():
            medians = [printable(name), f"{len(rows):,}", "median"]
            lasts = ["", "", "last"]
            for parameter in parameters:
                errors = [getattr(row, f"{parameter}_std") for row in rows]
                medians.append(quantity(float(np.median(errors)), _UNITS[parameter], 3))
                lasts.append(quantity(errors[-1], _UNITS[parameter], 3))
            cells += [medians, lasts]
        notes = [f"Note: {printable(note)}" for note in self.notes]
        return "\n".join(["Root posterior Cramér-Rao bound along the track", *aligned(cells), *notes])

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, parameter: str = "position", *, ax: "Axes | None" = None) -> "Axes":
        """Plot one bound against time, with one curve for each name.

        Parameters
        ----------
        parameter : {"position", "horizontal", "vertical", "velocity"}, optional
            The bound to show.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        checks.choice("parameter", parameter, tuple(_UNITS))
        if parameter == "vertical" and parameter not in self.parameters:
            raise ValueError("parameter='vertical', but the track lies in a plane; pass 'position'.")
        (panel,) = axes(ax)
        curves = self._curves()
        handles = {}
        for k, (name, rows) in enumerate(curves.items()):
            times = [row.time for row in rows]
            errors = [getattr(row, f"{parameter}_std") for row in rows]
            spacing = max(len(rows) // _MARKERS_PER_CURVE, 1)
            (handles[name],) = panel.plot(times, errors, markevery=spacing, **curve_style(k, len(curves)))
        panel.set(xlabel="Time (s)", ylabel=f"{parameter.capitalize()} error bound ({_UNITS[parameter]})")
        panel.set_yscale("log")  # so that the limits from which `log_y` chooses its ticks are positive
        log_y(panel)
        grid(panel)
        if list(curves) != [_DEFAULT_NAME]:
            legend([panel], handles, owns([panel]), grow=ax is None)
        return panel
