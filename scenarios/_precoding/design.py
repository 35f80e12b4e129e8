"""A designed precoder: to read, plot and store."""

from typing import TYPE_CHECKING, Any, Self

import attrs
import cattrs
import numpy as np

from bounds import CramerRaoBound
from scenarios._files import PathLike, aligned, printable
from scenarios._mat import save_mat
from scenarios._precoding.figure import plot_beams
from scenarios._precoding.row import DESIGNED, PrecoderRow, by_precoder, subject_of, weighted
from scenarios._precoding.users import Users
from scenarios._results.files import read_document, stored_row, write_document
from scenarios._results.row import columns_of
from waveforms import Link
from waveforms._core import Array, checks, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT = "wavebound-precoder"
_VERSION = 1
_COMPLEX_ARRAYS = ("precoder", "users")
_REAL_ARRAYS = ("positions", "user_snr_db", "min_sinr_db", "sinr_db", "gain_db")
_PLAIN = ("snr_db", "min_gain_db", "draws")
_SAME_PLACE = 1e-6  # wavelengths


@attrs.frozen(kw_only=True, repr=False, eq=False)
class PrecoderDesign:
    """A designed precoder, with figures that are recomputed from it. Printing it gives a short verdict.

    Attributes
    ----------
    precoder : ndarray, shape (elements, streams)
        The weights, of Frobenius norm 1. The users' streams come first, in order, and the rest only sense.
    link : Link or None
        The link with that precoder. A loaded design has none, and `on` gives it one.
    bound : CramerRaoBound or None
        That link's `crb`. For a random scene it has a first axis of fresh draws. A loaded design has none.
    sinr_db : ndarray, shape (users,)
        The SINR that each user gets.
    gain_db : ndarray, shape (targets,)
        The power that reaches each target, over that with equal power. It is the least over the fresh draws.
    snr_db, min_gain_db : float
        As they were passed to `design_precoder`. The floor is None if it was lifted.
    users : ndarray, shape (users, elements)
        The users' channels.
    user_snr_db, min_sinr_db : ndarray, shape (users,)
        As they were passed to `design_precoder`, for each user.
    positions : ndarray, shape (elements, 3)
        The positions of the transmit elements, in wavelengths.
    draws : int
        The number of fresh draws behind the figures. It is 1 for fixed targets.
    rows : tuple
        The bound on each weighted coordinate with each precoder, in the columns of `PrecoderCurve`.
    notes : tuple of str
        What limits these figures.

    Examples
    --------
    >>> design.save("precoder.json")  # doctest: +SKIP
    >>> link = PrecoderDesign.load("precoder.json").on(link)  # doctest: +SKIP
    """

    precoder: Array
    link: Link | None = None
    bound: CramerRaoBound | None = None
    sinr_db: Array
    gain_db: Array
    snr_db: float
    min_gain_db: float | None
    users: Array
    user_snr_db: Array
    min_sinr_db: Array
    positions: Array
    draws: int
    rows: tuple[PrecoderRow, ...]
    notes: tuple[str, ...]
    _places: Array | None = None  # of the targets in the fresh draws, in SI: (draws, K, D)

    @property
    def root_crbs(self) -> dict[str, float]:
        """The root of the weighted mean CRB, in SI, by precoder: "designed", "equal power" and the others."""
        return {name: weighted(rows) for name, rows in by_precoder(self.rows).items()}

    def __repr__(self) -> str:
        subject, unit = subject_of(self.rows)
        root_crbs = self.root_crbs
        designed = root_crbs.pop(DESIGNED)
        comparisons = [f"{_factor(other / designed)} with {name}" for name, other in root_crbs.items()]
        lines = [f"The root CRB of {subject} is {quantity(designed, unit)}: {', '.join(comparisons)}."]

        table = [["precoder", "root CRB", "lowest SINR", "gain on targets"]]
        groups = by_precoder(self.rows)
        for name, rows in groups.items():
            sinr = "-" if rows[0].sinr_db is None else _decibels(rows[0].sinr_db)
            gain = _decibels(min(row.gain_db for row in rows))
            table.append([printable(name), quantity(weighted(rows), unit), sinr, gain])
        lines += aligned(table)

        first = groups[DESIGNED][0]
        n_users = len(self.users)
        lines.append(
            f"{first.link} channel, {self.snr_db:g} dB. Streams: {n_users} for users, "
            f"{self.precoder.shape[1] - n_users} for sensing alone."
        )
        if self.draws > 1:
            lines.append(f"The CRBs are means, and the gains are the least, over {self.draws} fresh draws.")
        if first.trials:
            ratio = weighted(groups[DESIGNED], "rmse") / designed
            lines.append(f"In {first.trials} trials the RMSE of ML is {ratio:.2f} times the root CRB.")
        return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in self.notes)]))

    def on(self, link: Link) -> Link:
        """Give a link this precoder, if it has the transmit array that the precoder was designed for.

        Parameters
        ----------
        link : Link
            The link. Any precoder that it has is replaced.

        Returns
        -------
        Link
            The same link with this precoder.
        """
        array = checks.instance("link", link, Link, "Link(waveform, tx_array=...)").tx_array
        positions = np.empty(0) if array is None else array.positions_3d
        if positions.shape != self.positions.shape or np.abs(positions - self.positions).max() > _SAME_PLACE:
            raise ValueError(
                f"The precoder was designed for {len(self.positions)} elements from "
                f"{self.positions[0].tolist()} to {self.positions[-1].tolist()} wavelengths, but the link "
                f"has tx_array={checks.show(array)}; pass the same array, or design a precoder for this one."
            )
        return attrs.evolve(link, precoder=self.precoder)

    def plot(self, *, floor_db: float = -30, ax: "Axes | None" = None) -> "Axes":
        """Plot the power sent in each direction over that with equal power, and mark the users and targets.

        A user is marked in the direction that best matches their channel. A panel gives a map over azimuth
        and elevation. The pattern is that at the carrier, and in the near field at the first target's
        distance.

        Parameters
        ----------
        floor_db : float, optional
            The lowest level shown, in dB over equal power.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if self.link is None or self._places is None:
            raise ValueError(
                "A loaded design has no link or targets to draw; use "
                "plot_beam_pattern(design.on(link), angle)."
            )
        return plot_beams(
            self.link, self.users, self._places, checks.real("floor_db", floor_db, -300, -1), ax
        )

    def save(self, path: PathLike) -> None:
        """Write a versioned JSON file, which `load` reads and a scenario file can name.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        content = {name: getattr(self, name) for name in _PLAIN}
        content["notes"] = self.notes
        content["rows"] = [stored_row(row, columns_of(PrecoderRow)) for row in self.rows]
        for name in _REAL_ARRAYS:  # JSON has no infinity, which the gain in a perfect null would be
            content[name] = np.maximum(getattr(self, name), -np.finfo(float).max).tolist()
        for name in _COMPLEX_ARRAYS:
            content[f"{name}_real"] = getattr(self, name).real.tolist()
            content[f"{name}_imag"] = getattr(self, name).imag.tolist()
        write_document(path, _FORMAT, _VERSION, content)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote. Loading runs no code from the file.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        PrecoderDesign
            The design, without its link and its bound.
        """
        content = read_document(path, _FORMAT, _VERSION)
        try:
            design = cls(**_fields_of(content))
            design._check_stored()
        except (cattrs.BaseValidationError, KeyError, TypeError, ValueError) as error:
            where = f"no {error}" if isinstance(error, KeyError) else str(error).partition(";")[0]
            if isinstance(error, cattrs.BaseValidationError):
                where = cattrs.transform_error(error, "rows")[0]
            raise ValueError(f"{path} is damaged ({where}); pass the file as it was saved.") from None
        return design

    def _check_stored(self) -> None:
        """Refuse a loaded design whose parts do not fit together."""
        n_elements = len(self.precoder)
        shapes: dict[str, tuple[int, ...]]
        shapes = {"positions": (n_elements, 3), "users": (len(self.sinr_db), n_elements)}
        shapes |= dict.fromkeys(("sinr_db", "user_snr_db", "min_sinr_db"), (len(self.users),))
        for name, shape in shapes.items():
            if getattr(self, name).shape != shape:
                raise ValueError(f"{name} has shape {getattr(self, name).shape}, and not {shape}")
        if self.precoder.ndim != 2 or abs(np.linalg.norm(self.precoder) - 1) > 1e-6:
            raise ValueError("the precoder is not a matrix of norm 1")
        if not np.allclose(
            Users(self.users, self.user_snr_db).sinr_db(self.precoder), self.sinr_db, atol=1e-3
        ):
            raise ValueError("the precoder does not give the stored SINRs")
        if not self.root_crbs.get(DESIGNED, 0) > 0:
            raise ValueError("the rows hold no bound of the designed precoder")

    def to_mat(self, path: PathLike) -> None:
        """Write a MATLAB file with the design's arrays by their names, and its rows as the struct `results`.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        content = {name: getattr(self, name) for name in (*_COMPLEX_ARRAYS, *_REAL_ARRAYS, *_PLAIN)}
        if self.min_gain_db is None:
            content["min_gain_db"] = -np.inf
        results: dict[str, Any] = {}
        for name in columns_of(PrecoderRow):
            values = [getattr(row, name) for row in self.rows]
            results[name] = values if isinstance(values[0], str) else np.array(values, float)
        save_mat(path, content | {"results": results, "notes": list(self.notes), "format_version": _VERSION})


def _fields_of(content: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a design from the `content` of its file."""
    fields: dict[str, Any] = {name: checks.array(name, content[name]) for name in _REAL_ARRAYS}
    for name in _COMPLEX_ARRAYS:
        real, imag = (checks.array(key, content[key]) for key in (f"{name}_real", f"{name}_imag"))
        if real.shape != imag.shape:
            raise ValueError(f"the real and the imaginary part of {name} differ in shape")
        fields[name] = real + 1j * imag
    if not fields["users"].size:
        fields["users"] = fields["users"].reshape(0, len(fields["precoder"]))
    floor_db = content["min_gain_db"]
    fields["min_gain_db"] = None if floor_db is None else checks.real("min_gain_db", floor_db)
    fields["snr_db"] = checks.real("snr_db", content["snr_db"])
    fields["draws"] = checks.integer("draws", content["draws"], 1)
    fields["notes"] = tuple(map(str, checks.instance("notes", content["notes"], list, "[]")))
    fields["rows"] = cattrs.Converter(forbid_extra_keys=True).structure(
        content["rows"], tuple[PrecoderRow, ...]
    )
    for row in fields["rows"]:
        checks.positive("weight", row.weight)
    return fields


def _decibels(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f} dB"  # adding 0.0 turns −0.0 into 0.0


def _factor(ratio: float) -> str:
    """Say how a bound compares with one that is `ratio` times as large, up to the word "with"."""
    if np.isinf(ratio):
        return "finite, but infinite"
    if ratio == 0:
        return "higher than"
    if np.isnan(ratio) or round(ratio, 2) == 1:  # the ratio of two infinite bounds is NaN
        return "the same as"
    return f"{ratio:.2f} times lower than" if ratio > 1 else f"{1 / ratio:.2f} times higher than"
