"""Bit error rates in one call: a Monte Carlo study that scores nothing else."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import attrs

from estimators import DataDetector, Estimator
from scenarios._plots.canvas import axes
from scenarios._results.files import Format
from scenarios._results.results import Results
from scenarios._results.row import Row
from scenarios._results.table import Table
from scenarios._study.monte_carlo import MAX_TRIALS, MonteCarlo, named
from scenarios._study.plan import Plan
from scenarios._study.workers import check_workers
from waveforms import PSK, BandLimitedChannel, Constellation, Link, SymbolSource, Target
from waveforms._core import SceneLike, Source, checks, showing, unwrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen
class BitErrorRow:
    """The bit errors of one link and detector at one SNR.

    The channel came from `estimator`, or was known if that is None. `low` to `high` is a 95% interval of the
    `rate` that allows for errors that come in bursts.
    """

    link: str
    waveform: str
    channel: str
    snr_db: float
    bits: int
    errors: int
    rate: float
    low: float
    high: float
    estimator: str | None = None
    detector: str = "LMMSE"
    trials: int = 0


# For each column of a `BitErrorRow`, its name in the `Row` of a study.
_STUDY_COLUMNS = {name: name for name in attrs.fields_dict(BitErrorRow)} | {
    "errors": "bit_errors",
    "rate": "bit_error_rate",
    "low": "bit_error_low",
    "high": "bit_error_high",
}


@attrs.frozen(repr=False)
class BitErrorRates(Table[BitErrorRow]):
    """The table that `bit_error_rate` returns. Printing it shows the rates with their intervals.

    Attributes
    ----------
    rows : tuple
        One row for each link, estimator, detector and SNR. It has the columns link, waveform, channel,
        snr_db, bits, errors, rate, low, high, estimator, detector and trials. The 95% interval from low to
        high allows for errors that come in bursts. The estimator is None where the channel is known.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3))
    >>> bit_error_rate({"OFDM": link}, snr_db=[0, 30], trials=10).select(snr_db=30).column("errors").tolist()
    [0]
    """

    _FORMAT = Format("wavebound-bit-errors", 1, BitErrorRow, "bit_errors.json")
    _PLACE = ("link", "estimator", "detector", "snr_db")

    @property
    def _results(self) -> Results:
        """The same rows as the results of a study, which can print, summarise and plot them."""
        study_rows = []
        for row in self.rows:
            columns = {study_name: getattr(row, name) for name, study_name in _STUDY_COLUMNS.items()}
            study_rows.append(Row(**columns, setting={}, failures=0))
        return Results(tuple(study_rows), notes=(), scenario={}, seed=0, versions={})

    def summary(self) -> str:
        """Give each curve's rate at its highest SNR, and say which link is better where.

        Returns
        -------
        str
            A short table and a verdict.
        """
        return self._results.summary()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the bit error rates against the SNR.

        Where no error was seen, a triangle marks the upper end of the interval.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return self._results.plot(ax=axes(ax))

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return self._results._repr_html_()


def _default_symbols(link: Link) -> SymbolSource:
    """Return the waveform's default symbols if they carry bits, and QPSK otherwise."""
    waveform = link.waveform
    source = waveform.default_source
    data_source = unwrapped(source, (waveform.n_symbols, waveform.n_subcarriers))[2]
    return source if isinstance(data_source, Constellation) else PSK(4)


def bit_error_rate(
    links: Mapping[str, Link],
    targets: SceneLike | None = None,
    *,
    snr_db: float | Iterable[float],
    trials: int,
    symbols: Source | Mapping[str, Source] | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    detectors: Mapping[str, DataDetector] | None = None,
    snr_reference: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
) -> BitErrorRates:
    """Simulate the uncoded, Gray-mapped bit error rate of some links.

    By default the receiver subtracts any pilots and applies an LMMSE equaliser to the whole frame. To sweep a
    value, resume a run or use a cluster, use `MonteCarlo(..., bit_errors=True)`.

    Parameters
    ----------
    links : mapping of str to Link
        The links to compare, by name.
    targets : Target, sequence of Target, or Scene, optional
        The paths of the channel, such as a `Multipath`. The default is white noise alone.
    snr_db : float or iterable of float
        The SNR per sample and receive element in dB, pilots included. For `Multipath` it is the mean over the
        fading.
    trials : int
        The number of frames at each SNR. Links with the same frame size get the same bits, paths and noise.
    symbols : symbol source or mapping, optional
        A `Constellation`, or a `PilotFrame` or `Allocation` of one, for all links or by link name. The
        default is the waveform's own constellation, or QPSK if it has none. Only the data count as bits.
    estimators : mapping of str to Estimator, optional
        Channel estimators, by name. Besides the receiver that knows H, each adds one that builds H from the
        paths that it finds in the same frame. It knows the frame's layout and N0, but not the data.
    detectors : mapping of str to DataDetector, optional
        The data detectors, by name, such as `OneTap`. The default is `LMMSE`.
    snr_reference : float, optional
        The gain that the SNR refers to, as for `MonteCarlo`.
    seed : int, optional
        The seed of the bits, paths and noise.
    workers : int, optional
        The number of processes.
    progress : bool, optional
        Whether to show progress, as for `MonteCarlo.run`.

    Returns
    -------
    BitErrorRates
        One row for each link, estimator, detector and SNR.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=16e3))
    >>> (row,) = bit_error_rate({"OFDM": link}, snr_db=30, trials=10).rows
    >>> row.bits, row.errors
    (320, 0)
    """
    given_links = named("links", links, Link, "Link(waveform)")
    if targets is None and not estimators:  # in white noise alone, the channel model plays no part
        links = {name: attrs.evolve(link, channel=BandLimitedChannel()) for name, link in given_links.items()}

    sources: dict[str, Source] = {name: _default_symbols(link) for name, link in given_links.items()}
    given_sources = symbols if isinstance(symbols, Mapping) else dict.fromkeys(given_links, symbols)
    sources |= {name: source for name, source in given_sources.items() if source is not None}
    study = MonteCarlo(
        links=links,
        estimators={} if estimators is None else estimators,
        targets=Target(0) if targets is None else targets,
        snr_db=snr_db,
        trials=checks.integer("trials", trials, 2, MAX_TRIALS),
        seed=seed,
        symbols=sources,
        gain_phase="fixed",
        data="unknown",
        snr_reference=snr_reference,
        bit_errors=True,
        detectors=detectors,
    )
    with showing(progress):
        plan = Plan(study._cases({}, sensing=False), {})
        results = plan.run(check_workers(workers, None), None, None, progress)

    rows = []
    for study_row in results.rows:
        columns = {name: getattr(study_row, study_name) for name, study_name in _STUDY_COLUMNS.items()}
        columns["channel"] = given_links[study_row.link].channel.label  # the user's, if it was replaced above
        rows.append(BitErrorRow(**columns))
    return BitErrorRates(tuple(rows))
