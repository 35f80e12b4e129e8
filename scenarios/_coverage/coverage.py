"""A coverage map: the bounds on position and velocity over an area, to compute, read, plot and store."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import UnidentifiableWarning, position_crb
from scenarios._coverage.figure import Point, draw_map
from scenarios._files import printable
from scenarios._results.files import Format
from scenarios._results.table import Table
from waveforms import LinkBudget, RadarPair
from waveforms._core import Array, as_pairs, checks, quantity, showing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 1024  # along each side, which makes about a million rows
_UNITS = {"position": "m", "velocity": "m/s"}


@attrs.frozen
class CoverageRow:
    """The root CRBs of position (m) and velocity (m/s) for a target at `x` and `y` (m)."""

    x: float
    y: float
    position_std: float
    velocity_std: float


@attrs.frozen(repr=False)
class Coverage(Table[CoverageRow]):
    """The table that `coverage_map` returns, with one row per grid point. Printing it shows its summary.

    Its columns are x, y, position_std and velocity_std, in SI units. Like other results, it has `select`,
    `column`, `to_csv`, `to_mat`, `to_pandas`, `save` and `load`.

    Attributes
    ----------
    rows : tuple
        The grid points, with x varying fastest.
    transmitters, receivers : tuple of (float, float)
        The locations of each pair's nodes, in metres.
    notes : tuple of str
        Why a bound is infinite, how any impairments are included, and where a delay exceeds the prefix.
    pairs : tuple of RadarPair
        The pairs that the map was computed for. Files do not hold them, so a loaded map has none.

    Examples
    --------
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4))
    >>> pairs = [RadarPair(link, node, carrier=3.5e9) for node in [(0, 0), (100, 0)]]
    >>> coverage = coverage_map(pairs, [(20, 80), (40, 60)], points=2, snr_db=20)
    >>> coverage.columns
    ('x', 'y', 'position_std', 'velocity_std')
    >>> coverage.select(y=60).position_std.shape
    (1, 2)
    """

    transmitters: tuple[Point, ...]
    receivers: tuple[Point, ...]
    notes: tuple[str, ...]
    pairs: tuple[RadarPair, ...] = attrs.field(default=(), eq=False)

    _FORMAT = Format("wavebound-coverage", 1, CoverageRow, "coverage.json")
    _PLACE = ("x", "y")

    @cached_property
    def x(self) -> Array:
        """The x coordinates of the grid in metres, in rising order."""
        return np.unique(self.column("x"))

    @cached_property
    def y(self) -> Array:
        """The y coordinates of the grid in metres, in rising order."""
        return np.unique(self.column("y"))

    @cached_property
    def position_std(self) -> Array:
        """The root CRB of position in metres, shaped (y, x). It is NaN where the table has no row."""
        return self._on_grid("position_std")

    @cached_property
    def velocity_std(self) -> Array:
        """The root CRB of velocity in m/s, shaped (y, x). It is NaN where the table has no row."""
        return self._on_grid("velocity_std")

    def _on_grid(self, name: str) -> Array:
        """Return a column as an array shaped (y, x)."""
        values = np.full((len(self.y), len(self.x)), np.nan)
        y_indices = np.searchsorted(self.y, self.column("y"))
        x_indices = np.searchsorted(self.x, self.column("x"))
        values[y_indices, x_indices] = self.column(name)
        return values

    def join(self, *others: Self, names: Sequence[str] | None = None) -> Self:
        """Join maps of the same nodes over different areas. A point that several hold keeps its first row.

        Parameters
        ----------
        *others : Coverage
            Further maps with the same transmitters and receivers.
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
            notes += coverage.notes
            for row in coverage.rows:
                rows.setdefault((row.x, row.y), row)
        return attrs.evolve(self, rows=tuple(rows.values()), notes=tuple(dict.fromkeys(notes)))

    def summary(self) -> str:
        """Give the bounds that hold in 50% and in 90% of the area, and the notes.

        Returns
        -------
        str
            One line for position, one for velocity, and one for each note.
        """
        return "\n".join([*self._verdict(), *(f"Note: {printable(note)}" for note in self.notes)])

    def _verdict(self) -> list[str]:
        """Return the summary's lines on position and on velocity."""
        lines = []
        for name, unit in _UNITS.items():
            median, upper_decile = np.quantile(self.column(f"{name}_std"), [0.5, 0.9], method="higher")
            if median < np.inf:
                lines.append(
                    f"The {name} bound is at most {quantity(median, unit, 3)} in half of the area, and "
                    f"{quantity(upper_decile, unit, 3)} in nine tenths."
                )
            else:
                lines.append(f"The {name} bound is infinite in most of the area.")
        return lines

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, parameter: str = "position", *, ax: "Axes | None" = None) -> "Axes":
        """Plot one bound over the area, with the nodes marked. Grey means that it is infinite, or has no row.

        Parameters
        ----------
        parameter : {"position", "velocity"}, optional
            The bound to show.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        checks.choice("parameter", parameter, tuple(_UNITS))
        bounds = self.position_std if parameter == "position" else self.velocity_std
        label = f"{parameter.capitalize()} error bound ({_UNITS[parameter]})"
        return draw_map(ax, self.x, self.y, bounds, label, self.transmitters, self.receivers)


def coverage_map(
    pairs: RadarPair | Sequence[RadarPair],
    area: ArrayLike,
    velocity: ArrayLike = (0, 0),
    *,
    points: int = 100,
    snr_db: ArrayLike | None = None,
    budget: LinkBudget | Sequence[LinkBudget] | None = None,
    rcs: ArrayLike | None = None,
    symbols: Any = None,
    data: str = "known",
    clock: str = "known",
    seed: int = 0,
    progress: bool | None = None,
) -> Coverage:
    """Compute `position_crb` on a grid of points that covers a rectangular area.

    With known symbols and no clutter, a few bounds per link are computed and interpolated. Otherwise every
    point needs one bound per pair, so use fewer `points`.

    Parameters
    ----------
    pairs : RadarPair or sequence of RadarPair
        The transmitter-receiver pairs that observe the target.
    area : array_like, shape (2, 2)
        The rectangle ((x0, x1), (y0, y1)), in metres.
    velocity : array_like, shape (2,), optional
        The target's velocity in m/s.
    points : int, optional
        The number of grid points along each side, from 2 to 1024.
    snr_db : float or array_like, optional
        The SNR per sample in dB, for all pairs or for each. Pass either this, or `budget` and `rcs`.
    budget : LinkBudget or sequence of LinkBudget, optional
        The link budget that gives the SNR at each point, for all pairs or for each.
    rcs : float or array_like, optional
        The target's radar cross-section in m², for all pairs or for each.
    symbols : symbol source, array_like or list, optional
        A source or one frame of symbols for all pairs, or a list with one for each pair.
    data : {"known", "unknown"}, optional
        Whether the receivers know the data, or only the pilots.
    clock : {"known", "unknown"}, optional
        With "unknown", the delays of all bistatic pairs have one common offset that must also be estimated.
    seed : int, optional
        The seed of any bound that is computed by sampling.
    progress : bool, optional
        Whether to show progress, as for `MonteCarlo.run`.

    Returns
    -------
    Coverage
        The bounds on position and velocity at `points` × `points` points.

    Examples
    --------
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4))
    >>> pairs = [RadarPair(link, node, carrier=3.5e9) for node in [(0, 0), (100, 0)]]
    >>> coverage_map(pairs, [(20, 80), (40, 60)], points=2, snr_db=20).position_std.shape
    (2, 2)
    """
    pairs = as_pairs(pairs)
    limits = checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] >= limits[:, 1]):
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising."
        )
    x, y = np.linspace(limits[:, 0], limits[:, 1], checks.integer("points", points, 2, MAX_POINTS)).T
    positions = np.stack(np.meshgrid(x, y), axis=-1)
    with showing(progress), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        bound = position_crb(
            pairs,
            positions,
            velocity,
            snr_db=snr_db,
            budget=budget,
            rcs=rcs,
            symbols=symbols,
            data=data,
            clock=clock,
            seed=seed,
        )
    # The bound's own notes already say where it is infinite.
    warned = [str(warning.message) for warning in caught if warning.category is not UnidentifiableWarning]
    columns = np.dstack([positions, bound.position_std, bound.velocity_std]).reshape(-1, 4).T
    return Coverage(
        rows=tuple(map(CoverageRow, *columns.tolist())),
        transmitters=tuple(_as_point(pair.tx) for pair in pairs),
        receivers=tuple(_as_point(pair.rx) for pair in pairs),
        notes=tuple(dict.fromkeys([*bound.notes, *warned])),
        pairs=pairs,
    )


def _as_point(location: Any) -> Point:
    x, y = location
    return float(x), float(y)
