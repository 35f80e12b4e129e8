"""A coverage map: to compute, read, plot and store."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import UnidentifiableWarning, position_crb
from scenarios._files import PathLike, write_csv
from scenarios._plots.canvas import axes, legend, owns
from waveforms import LinkBudget, RadarPair
from waveforms._core import Array, as_pairs, checks, quantity, showing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 1024
_UNITS = {"position": "m", "velocity": "m/s"}
_SHOWN = 0.01, 0.99  # the quantiles that the colours span
_LEAST_SPAN = 1.01


@attrs.frozen(eq=False, repr=False)
class Coverage:
    """What `coverage_map` returns. `print` gives its summary.

    Attributes
    ----------
    x, y : the grid, in metres.
    position_std, velocity_std : as in `PositionBound`, shaped (y, x).
    notes : why a bound is infinite, how any impairments count, and where a delay passes the prefix.
    """

    pairs: tuple[RadarPair, ...]
    x: Array
    y: Array
    position_std: Array
    velocity_std: Array
    notes: tuple[str, ...]

    def summary(self) -> str:
        """The bounds that half of the area and nine tenths of it stay within, and the notes."""
        lines = []
        for name, unit in _UNITS.items():
            half, most = np.quantile(getattr(self, f"{name}_std"), [0.5, 0.9], method="higher")
            lines.append(
                f"The {name} bound is at most {quantity(half, unit, 3)} in half of the area, and "
                f"{quantity(most, unit, 3)} in nine tenths."
                if half < np.inf
                else f"The {name} bound is infinite in most of the area."
            )
        return "\n".join([*lines, *(f"Note: {each}" for each in self.notes)])

    def __repr__(self) -> str:
        return self.summary()

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each place: x, y, position_std and velocity_std, in SI."""
        columns = (*np.meshgrid(self.x, self.y), self.position_std, self.velocity_std)
        rows = np.reshape(columns, (4, -1)).T.tolist()
        write_csv(path, ["x", "y", "position_std", "velocity_std"], rows)

    def plot(self, parameter: str = "position", *, ax: "Axes | None" = None) -> "Axes":
        """The bound on "position" or "velocity", grey where it is infinite, with the nodes marked."""
        from matplotlib import colormaps
        from matplotlib.colors import LogNorm

        values, (panel,) = (
            getattr(self, f"{checks.choice('parameter', parameter, tuple(_UNITS))}_std"),
            axes(ax),
        )
        finite, alone = values[np.isfinite(values)], owns([panel])
        low, high = np.quantile(finite, _SHOWN) if len(finite) else (1, 10)
        if high < _LEAST_SPAN * low:  # or the colours would show nothing but rounding
            low, high = low / _LEAST_SPAN, high * _LEAST_SPAN
        colours = colormaps["viridis_r"].with_extremes(bad="0.8")
        mesh = panel.pcolormesh(
            self.x, self.y, np.ma.masked_invalid(values), cmap=colours, norm=LogNorm(low, high)
        )
        mesh.set_rasterized(True)
        label = f"Root CRB of {parameter} ({_UNITS[parameter]})"
        bar = panel.figure.colorbar(mesh, ax=panel, label=label, extend="both")
        bar.ax.yaxis.set_major_formatter("{x:g}")

        def minor_label(value: float, _: float) -> str:
            # Over a wide span there is room only for the ticks at 2, 3 and 5 of each decade.
            return f"{value:g}" if high < 4 * low or f"{value:e}"[0] in "235" else ""

        bar.ax.yaxis.set_minor_formatter(minor_label)
        style: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "black", "clip_on": False}
        nodes = {
            name: panel.plot(
                *np.transpose([getattr(each, end) for each in self.pairs]), form, markersize=size, **style
            )[0]
            for name, end, form, size in (("receiver", "rx", "wo", 11), ("transmitter", "tx", "r^", 7))
        }
        panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        legend([panel], nodes, alone, grow=ax is None)
        return panel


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
    """`position_crb` at `points` × `points` places of the `area` ((x0, x1), (y0, y1)).

    With known symbols and no clutter it needs a few bounds for each link. Otherwise it needs one for each
    place and pair, so pass fewer `points`. `progress` is as for `MonteCarlo.run`.
    """
    pairs, limits = as_pairs(pairs), checks.array("area", area)
    if limits.shape != (2, 2) or np.any(limits[:, 0] >= limits[:, 1]):
        raise ValueError(
            f"area={checks.show(area)} is not a rectangle; pass ((x0, x1), (y0, y1)), each rising."
        )
    x, y = np.linspace(limits[:, 0], limits[:, 1], checks.integer("points", points, 2, MAX_POINTS)).T
    with showing(progress), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        bound = position_crb(
            pairs,
            np.stack(np.meshgrid(x, y), axis=-1),
            velocity,
            snr_db=snr_db,
            budget=budget,
            rcs=rcs,
            symbols=symbols,
            data=data,
            clock=clock,
            seed=seed,
        )
    notes = [str(each.message) for each in caught if each.category is not UnidentifiableWarning]
    return Coverage(
        pairs, x, y, bound.position_std, bound.velocity_std, tuple(dict.fromkeys([*bound.notes, *notes]))
    )
