"""A coverage map: the bounds and the probability of detection over an area, to read, plot and store."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np

from estimators import SearchWindow
from scenarios._coverage.figure import Point, Site, draw_bound, draw_probability
from scenarios._files import printable
from scenarios._results.files import Format
from scenarios._results.table import Table
from waveforms import RadarPair
from waveforms._core import Array, checks, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"position": "m", "horizontal": "m", "vertical": "m", "velocity": "m/s"}
# Maps can be joined only if they agree in these.
_SETTINGS = ("height", "tx_facing", "rx_facing", "min_detection", "false_alarm", "fluctuation")


@attrs.frozen
class CoverageRow:
    """The root CRBs (m and m/s) and the detection of a target at `x`, `y` and `z` (m).

    In a plane, `z` and the two parts of the position's bound are empty.
    """

    x: float
    y: float
    position_std: float
    velocity_std: float
    z: float | None = None
    horizontal_std: float | None = None
    vertical_std: float | None = None
    detection_probability: float | None = None
    detecting_pairs: int | None = None


@attrs.frozen(repr=False)
class Coverage(Table[CoverageRow]):
    """The table that `coverage_map` returns, with one row per grid point. Printing it shows its summary.

    Its columns are x, y, position_std, velocity_std, z, horizontal_std, vertical_std, detection_probability
    and detecting_pairs, in SI units. Where no pair detects the target, the bounds are infinite. Like other
    results, it has `select`, `column`, `to_csv`, `to_mat`, `to_pandas`, `save` and `load`.

    Attributes
    ----------
    rows : tuple
        The grid points, with x varying fastest.
    transmitters, receivers : tuple of tuple of float
        The locations of each pair's nodes, in metres.
    notes : tuple of str
        Why a bound is infinite, how any impairments are included, and where a delay exceeds the prefix.
    pairs : tuple of RadarPair
        The pairs that the map was computed for. Files do not hold them, so a loaded map has none.
    windows : tuple of SearchWindow
        The window that each pair searches. Files do not hold these either.
    tx_facing, rx_facing : tuple
        The unit vector (x, y, z) along which each node faces, or None if it has no array and no pattern.
    min_detection, false_alarm, fluctuation : float, float and str
        The arguments of `coverage_map`. A file of format 1 has no detection, and so the last two are None.

    Examples
    --------
    >>> from scenarios import coverage_map
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4))
    >>> pairs = [RadarPair(link, node, carrier=3.5e9) for node in [(0, 0), (100, 0)]]
    >>> coverage = coverage_map(pairs, [(20, 80), (40, 60)], points=2, snr_db=20)
    >>> coverage.columns[:4]
    ('x', 'y', 'position_std', 'velocity_std')
    >>> coverage.select(y=60).position_std.shape
    (1, 2)
    """

    transmitters: tuple[Point, ...]
    receivers: tuple[Point, ...]
    notes: tuple[str, ...]
    pairs: tuple[RadarPair, ...] = attrs.field(default=(), eq=False)
    windows: tuple[SearchWindow, ...] = attrs.field(default=(), eq=False)
    tx_facing: tuple[Point | None, ...] = ()
    rx_facing: tuple[Point | None, ...] = ()
    min_detection: float = 0.0
    false_alarm: float | None = None
    fluctuation: str | None = None

    _FORMAT = Format("wavebound-coverage", 2, CoverageRow, "coverage.json")
    _PLACE = ("x", "y")

    @cached_property
    def x(self) -> Array:
        """The x coordinates of the grid in metres, in rising order."""
        return np.unique(self.column("x"))

    @cached_property
    def y(self) -> Array:
        """The y coordinates of the grid in metres, in rising order."""
        return np.unique(self.column("y"))

    @property
    def height(self) -> float | None:
        """The height z of the map in metres, or None in a plane."""
        return self.rows[0].z

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `plot` can draw of this map."""
        bounds = ("position", "velocity") if self.height is None else tuple(_UNITS)
        return bounds if self.false_alarm is None else (*bounds, "detection")

    @cached_property
    def position_std(self) -> Array:
        """The root CRB of position in metres, shaped (y, x). It is NaN where the table has no row."""
        return self._on_grid("position_std")

    @cached_property
    def horizontal_std(self) -> Array:
        """The root CRB of x and y together in metres, shaped (y, x). In a plane it is `position_std`."""
        return self.position_std if self.height is None else self._on_grid("horizontal_std")

    @cached_property
    def vertical_std(self) -> Array:
        """The root CRB of z in metres, shaped (y, x). In a plane the height is known, so it is 0."""
        if self.height is None:
            return np.where(np.isnan(self.position_std), np.nan, 0)
        return self._on_grid("vertical_std")

    @cached_property
    def velocity_std(self) -> Array:
        """The root CRB of velocity in m/s, shaped (y, x). It is NaN where the table has no row."""
        return self._on_grid("velocity_std")

    @cached_property
    def detection_probability(self) -> Array:
        """The probability that the best pair detects the target, shaped (y, x)."""
        return self._on_grid("detection_probability")

    @cached_property
    def detecting_pairs(self) -> Array:
        """The number of pairs that count in the bounds, shaped (y, x)."""
        return self._on_grid("detecting_pairs")

    def _on_grid(self, name: str) -> Array:
        """Return a column as an array shaped (y, x), with NaN where it has no value."""
        values = np.full((len(self.y), len(self.x)), np.nan)
        y_indices = np.searchsorted(self.y, self.column("y"))
        x_indices = np.searchsorted(self.x, self.column("x"))
        values[y_indices, x_indices] = self.column(name).astype(float)
        return values

    def join(self, *others: Self, names: Sequence[str] | None = None) -> Self:
        """Join maps of the same nodes over different areas. A point that several hold keeps its first row.

        Parameters
        ----------
        *others : Coverage
            Further maps with the same nodes, height and rule of detection.
        names : None
            Other tables take names for their links. A map has no column for those, so it takes none.

        Returns
        -------
        Coverage
            The map of all the points.
        """
        if names is not None:
            raise ValueError(f"names={checks.show(names)} does not apply to a map; leave it out.")
        rows: dict[Point, CoverageRow] = {}
        notes: list[str] = []
        for coverage in self._with_others(others):
            if (coverage.transmitters, coverage.receivers) != (self.transmitters, self.receivers):
                raise ValueError("others holds a map of other nodes; join only maps of the same pairs.")
            for name in _SETTINGS:
                if getattr(coverage, name) != getattr(self, name):
                    raise ValueError(
                        f"others holds a map with {name}={checks.show(getattr(coverage, name))}, but this "
                        f"one has {checks.show(getattr(self, name))}; join only maps that agree in it."
                    )
            notes += coverage.notes
            for row in coverage.rows:
                rows.setdefault((row.x, row.y), row)
        return attrs.evolve(self, rows=tuple(rows.values()), notes=tuple(dict.fromkeys(notes)))

    def summary(self) -> str:
        """Give the bounds that hold in 50% and in 90% of the covered area, its size, and the notes.

        A place is covered if at least one pair detects the target there.

        Returns
        -------
        str
            One line for each bound, one for the detection, and one for each note.
        """
        return "\n".join([*self._verdict(), *(f"Note: {printable(note)}" for note in self.notes)])

    def _verdict(self) -> list[str]:
        """Return the summary's lines on the bounds and on the detection."""
        covered = np.array([row.detecting_pairs != 0 or not self.min_detection for row in self.rows])
        area = "the area" if covered.all() else "the covered area"
        lines = []
        for name in self.parameters:
            if name == "detection":
                lines.append(self._detection_line(covered))
            elif covered.any():
                lines.append(_bound_line(name, self.column(f"{name}_std")[covered], area))
        return lines

    def _detection_line(self, covered: Array) -> str:
        """Say in how much of the area the target is detected, given the rows that are `covered`."""
        probabilities = self.column("detection_probability")
        target = f"a {self.fluctuation} target".replace("swerling", "Swerling ")
        at_rate = f"at false_alarm={self.false_alarm:g}"
        if not self.min_detection:
            return (
                f"Every pair counts, whether or not it detects. The best detects {target} with a median "
                f"probability of {np.median(probabilities):.2f}, {at_rate}."
            )
        if not covered.any():
            return (
                f"No place is covered: a pair detects {target} with a probability of at most "
                f"{probabilities.max():.3g}, {at_rate}, and min_detection={self.min_detection:g}."
            )
        return (
            f"{covered.sum():,} of {len(covered):,} places ({covered.mean():.0%}) are covered: a pair "
            f"detects {target} with a probability of {self.min_detection:g} or more, {at_rate}."
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, parameter: str = "position", *, ax: "Axes | None" = None) -> "Axes":
        """Plot one bound, or the probability of detection, over the area.

        The nodes are marked, and arrows show which way they face. A bound is blank where no pair detects the
        target, and grey where it is infinite all the same. A line marks the probability `min_detection`.

        Parameters
        ----------
        parameter : {"position", "horizontal", "vertical", "velocity", "detection"}, optional
            What to show, among this map's `parameters`.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        checks.choice("parameter", parameter, self.parameters)
        site = Site(
            self.x, self.y, self.height, self.transmitters, self.receivers, self.tx_facing, self.rx_facing
        )
        if parameter == "detection":
            return draw_probability(ax, site, self.detection_probability, self.min_detection)
        undetected = (self.detecting_pairs == 0) & (self.min_detection > 0)
        bounds = np.where(undetected, np.nan, getattr(self, f"{parameter}_std"))
        label = f"{parameter.capitalize()} error bound ({_UNITS[parameter]})"
        return draw_bound(ax, site, bounds, label, has_undetected=bool(undetected.any()))


def _bound_line(name: str, bounds: Array, area: str) -> str:
    """Give the median and the upper decile of some `bounds`, which are those of the named `area`."""
    median, upper_decile = np.quantile(bounds, [0.5, 0.9], method="higher")
    if median == np.inf:
        return f"The {name} bound is infinite in {'all' if np.isinf(bounds).all() else 'most'} of {area}."
    in_half = f"The {name} bound is at most {quantity(median, _UNITS[name], 3)} in half of {area}"
    if upper_decile == np.inf:
        return f"{in_half}, and infinite in {np.isinf(bounds).mean():.0%} of it."
    return f"{in_half}, and {quantity(upper_decile, _UNITS[name], 3)} in nine tenths."
