"""A designed frame: to read, plot and store."""

from collections.abc import Mapping
from math import isclose
from typing import TYPE_CHECKING, Any, Self

import attrs
import cattrs
import numpy as np

from scenarios._communication.tradeoff_row import RECEIVERS, title_of
from scenarios._files import PathLike, printable
from scenarios._mat import save_mat
from scenarios._plots.canvas import axes, grid, legend, owns
from scenarios._plots.frames import plot_frame
from scenarios._results.files import read_document, write_document
from waveforms import PSK, Constellation, Gaussian, Link, PilotFrame, PulseShaped, SymbolSource, Waveform
from waveforms._core import checks, power, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BELOW_DB = 10  # under the design's SNR, where its outliers are counted
_FORMAT = "wavebound-frame"
_VERSION = 3
_UNITS = {"delay": "s", "doppler": "Hz", "doppler_rate": "Hz/s", "distance": "m"}
_UNITS |= dict.fromkeys(("angle", "elevation", "departure", "departure_elevation"), "rad")
_SAME_RATE = 1e-3  # sample rates this close, such as 19.2 MHz and 1/52.08 ns, make the same design


@attrs.frozen(kw_only=True, repr=False)
class Design:
    """A designed frame, with what it achieves on draws that it was not fitted to.

    Attributes
    ----------
    frame : PilotFrame
        The frame to send, as `symbols=`.
    link : Link or None
        The link that it is for, with the chirp rate that was chosen. A loaded design has none.
    name, waveform, channel : str
        The name that the link was given, and the labels of its waveform and its channel.
    settings : dict of str
        The keywords of that waveform, as text. A file of format version 1 holds none.
    snr_db, user_snr_db : float
        The targets' SNR, and that of a user apart from them, or None if there is no such user.
    data, receiver : str
        As they were passed to `design_frame`.
    alphabet : str
        The data that the rate is for. In a file of format version 1 or 2 they are Gaussian.
    bound : float
        The weighted geometric mean of the root CRBs, in resolution cells of 1/bandwidth and 1/duration.
    stds : dict of float
        The geometric mean root CRB of each coordinate, in SI.
    rate, rate_error : float
        The bits per sample, and their standard error.
    papr_db, sidelobe : float
        The PAPR that 1% of frames exceed, and the highest sidelobe as a share of the peak.
    draws, trials : int
        The draws of the scene behind the bounds and the rate, and the trials of maximum likelihood.
    ml_ratio : float or None
        The root mean of error²/CRB in those trials.
    simulated_rate : float or None
        The rate that LMMSE gets with that estimator's channel.
    outlier_rate : float or None
        The share of trials with a path over half a cell off, 10 dB below `snr_db`.
    notes : tuple of str
        What limits these figures.

    Examples
    --------
    >>> design = Design.load("frame.json")  # doctest: +SKIP
    >>> symbols = link.random_symbols(rng, 100, design.frame)  # doctest: +SKIP
    """

    frame: PilotFrame
    link: Link | None = attrs.field(default=None, eq=False)
    name: str
    waveform: str
    settings: Mapping[str, str] = attrs.field(factory=dict)
    channel: str
    snr_db: float
    user_snr_db: float | None = None
    data: str
    receiver: str
    alphabet: str = "Gaussian"
    bound: float
    stds: Mapping[str, float]
    rate: float
    rate_error: float
    papr_db: float
    sidelobe: float
    draws: int
    trials: int
    ml_ratio: float | None
    simulated_rate: float | None
    outlier_rate: float | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        stds = ", ".join(
            f"{title_of(name)} {quantity(std, _UNITS.get(name, ''), 3)}" for name, std in self.stds.items()
        )
        name = self.waveform if self.name == self.waveform else f"{self.name}: {self.waveform}"
        channel = "an estimated" if self.data == "unknown" else "a known"
        rate = f"The rate is the {RECEIVERS[self.receiver]} receiver's"
        rate += f", with {channel} channel and {self.alphabet} data"
        if self.user_snr_db is not None:
            rate += f", for a user at {self.user_snr_db:g} dB"
        if self.draws > 1:
            rate += f"; ± {self.rate_error:.3f} over {self.draws} fresh draws"
        lines = [
            f"{name}: {self.bound:.3g} cells at {self.rate:.3f} bits per sample, {self.snr_db:g} dB, "
            f"{self.channel} channel.",
            f"  Geometric mean root CRB, data {self.data}: {stds}.",
            f"  {rate}.",
            f"  Pilot share {self.frame.pilot_share:.2f}, PAPR {self.papr_db:.1f} dB, "
            f"highest sidelobe {self.sidelobe:.2f}.",
        ]
        if self.ml_ratio is not None:
            outcome = f"In {self.trials} trials the RMSE of ML is {self.ml_ratio:.2f} times the root CRB"
            if self.simulated_rate is not None:
                outcome += f", and its channel gives {self.simulated_rate:.2f} bits"
            lines.append(f"  {outcome}.")
        if self.outlier_rate is not None:
            lines.append(
                f"  At {self.snr_db - BELOW_DB:g} dB, {self.outlier_rate:.0%} of trials have an outlier."
            )
        return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in self.notes)]))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power of the pilot and of the data in each place, or the layout if the symbols differ.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default it is a new figure.

        Returns
        -------
        Axes
            The panel.
        """
        pilots, data = (
            powers.reshape(self._shape) for powers in (power(self.frame.pilots), self.frame.data_power)
        )
        if np.ptp(pilots + data, axis=0).max() > 1e-9:
            return plot_frame(self.frame, None if self.link is None else self.link.waveform, ax=ax)
        (panel,) = axes(ax)
        index = np.arange(data.shape[1])
        if self.waveform == "OFDM":
            index[(len(index) + 1) // 2 :] -= len(index)
        bars = {
            "data": panel.bar(index, data[0], color="#9ecae1"),
            "pilot": panel.bar(index, pilots[0], bottom=data[0], color="#99000d"),
        }
        panel.set(xlabel="Subcarrier" if self.waveform == "OFDM" else "Index in the symbol", ylabel="Power")
        grid(panel)
        legend([panel], bars, owns([panel]), grow=ax is None)
        return panel

    def _difference(self, waveform: Waveform) -> str | None:
        """Say how `waveform` differs from the one that this frame was designed for, if it does."""
        if self.waveform != waveform.label:
            return f"was designed for {self.waveform}, but is sent with {waveform.label}"
        for name, value in settings_of(waveform).items():
            designed = self.settings.get(name, value)
            if not _same_setting(designed, value, _SAME_RATE if name == "sample_rate" else 1e-9):
                return f"was designed for {name} = {designed}, but is sent with {name} = {value}"
        return None

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.frame.shape or (1, self.frame.pilots.size)

    def _figures(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in attrs.fields_dict(Design) if name not in ("frame", "link")
        }

    def save(self, path: PathLike) -> None:
        """Write a versioned JSON file, which a scenario file can name under `symbols`.

        Parameters
        ----------
        path : path
            The file.
        """
        frame = self.frame
        source = frame.source
        arrays = {
            "pilots_real": frame.pilots.real,
            "pilots_imag": frame.pilots.imag,
            "data_power": frame.data_power,
        }
        content: dict[str, Any] = {name: grid.reshape(self._shape).tolist() for name, grid in arrays.items()}
        if isinstance(source, Constellation):
            content["points"] = np.column_stack(
                [source.points.real, source.points.imag, source.probabilities]
            ).tolist()
        figures = {name: "inf" if value == np.inf else value for name, value in self._figures().items()}
        write_document(path, _FORMAT, _VERSION, figures | content)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`. It runs no code.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Design
            The design, without its link.
        """
        content = read_document(path, _FORMAT, _VERSION)
        converter = cattrs.Converter(forbid_extra_keys=True)
        converter.register_structure_hook(PilotFrame, lambda value, _: value)
        converter.register_structure_hook(Link, lambda *_: None)
        try:
            real, imag, powers = (
                np.array(content.pop(name), float) for name in ("pilots_real", "pilots_imag", "data_power")
            )
            pilots = np.stack([real, imag], axis=-1) @ [1, 1j]
            frame = PilotFrame(pilots, powers, source=_source(content.pop("points", None)))
            for name in ("snr_db", "rate", "papr_db"):
                checks.real(name, content[name])
            return converter.structure(content | {"frame": frame}, cls)
        except (cattrs.BaseValidationError, KeyError, TypeError, ValueError) as error:
            where = f"no {error}" if isinstance(error, KeyError) else str(error)
            if isinstance(error, cattrs.BaseValidationError):
                where = cattrs.transform_error(error)[0]
            raise ValueError(f"{path} is damaged ({where}); pass the file as it was saved.") from None

    def to_mat(self, path: PathLike) -> None:
        """Write a MATLAB file with `pilots` and `data_power`, each symbols × subcarriers, and the figures.

        Parameters
        ----------
        path : path
            The file.
        """
        content = {name: np.nan if value is None else value for name, value in self._figures().items()}
        content |= {name: getattr(self.frame, name).reshape(self._shape) for name in ("pilots", "data_power")}
        save_mat(path, content | {"notes": list(self.notes), "format_version": _VERSION}, vectors_as="row")


def settings_of(waveform: Waveform) -> dict[str, str]:
    """Return the keywords of `waveform`, and of any waveform under its pulses, as text."""
    settings = {field.name: getattr(waveform, field.name) for field in attrs.fields(type(waveform))}
    plain = {
        name: str(value)
        for name, value in settings.items()
        if isinstance(value, int | float | str | tuple | None)
    }
    return plain | settings_of(waveform.waveform) if isinstance(waveform, PulseShaped) else plain


def _same_setting(first: str, second: str, tolerance: float) -> bool:
    try:
        return isclose(float(first), float(second), rel_tol=tolerance, abs_tol=1e-15)
    except ValueError:
        return first == second


def _source(rows: object) -> SymbolSource:
    """From rows of a point's real part, its imaginary part and its probability; Gaussian without any."""
    if rows is None:
        return Gaussian()
    real, imag, probabilities = np.array(rows, float).T
    if len(real) == 4 and np.allclose(real + 1j * imag, PSK(4).points) and not np.ptp(probabilities):
        return PSK(4)
    return Constellation(real + 1j * imag, probabilities=probabilities)
