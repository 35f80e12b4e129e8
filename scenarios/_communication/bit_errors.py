"""Bit error rates in one call: a study with no other score."""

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

_IN_A_STUDY = {
    "errors": "bit_errors",
    "rate": "bit_error_rate",
    "low": "bit_error_low",
    "high": "bit_error_high",
}


@attrs.frozen
class BitErrorRow:
    """One link and detector at one SNR, with the channel from `estimator`, or known if that is None.

    `low` to `high` is a 95% interval that allows for errors coming in bursts.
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


_NAMES = {name: _IN_A_STUDY.get(name, name) for name in attrs.fields_dict(BitErrorRow)}


@attrs.frozen(repr=False)
class BitErrorRates(Table[BitErrorRow]):
    """What `bit_error_rate` returns. `print` gives the table."""

    _FORMAT = Format("wavebound-bit-errors", 1, BitErrorRow, "bit_errors.json")
    _PLACE = ("link", "estimator", "detector", "snr_db")

    @property
    def _results(self) -> Results:
        cells = ({theirs: getattr(row, ours) for ours, theirs in _NAMES.items()} for row in self.rows)
        return Results(tuple(Row(**each, setting={}, failures=0) for each in cells), (), {}, 0, {})

    def summary(self) -> str:
        """Which link is better where, and each curve's rate at its highest SNR."""
        return self._results.summary()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The rates against SNR. Where no error was seen, a triangle marks the interval's upper end."""
        return self._results.plot(ax=axes(ax))

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return self._results._repr_html_()


def _usual_data(link: Link) -> SymbolSource:
    """The waveform's own symbols if they carry bits, and else QPSK."""
    source, shape = link.waveform.default_source, (link.waveform.n_symbols, link.waveform.n_subcarriers)
    return source if isinstance(unwrapped(source, shape)[2], Constellation) else PSK(4)


def bit_error_rate(
    links: Mapping[str, Link],
    paths: SceneLike | None = None,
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
    """Uncoded, Gray-mapped bit error rate, by default by LMMSE over the whole frame, less any pilots.

    For sweeps, resuming or a cluster, use `MonteCarlo(..., bit_errors=True)`.

    Parameters
    ----------
    paths : any scene; None is white noise alone. The SNR is per sample and receive element, pilots
        included, and for `Multipath` it is the mean over the fading.
    trials : frames at each SNR. Links of one frame size get the same bits, paths and noise.
    symbols : a `Constellation`, or a `PilotFrame` or `Allocation` of one; for all links, or by link name.
        By default the waveform's own, or QPSK if that has none. Only data count as bits.
    estimators : by name. Beside the receiver that knows H, each gives one that builds H from the paths it
        finds in the same frame, and takes that as true. It is told the frame and N0, but not the data.
    detectors, snr_reference, seed, workers, progress : as for `MonteCarlo`.
    """
    given = named("links", links, Link, "Link(waveform)")
    if paths is None and not estimators:  # no channel model plays a part
        links = {name: attrs.evolve(link, channel=BandLimitedChannel()) for name, link in given.items()}
    sources = symbols if isinstance(symbols, Mapping) else dict.fromkeys(given, symbols)
    study = MonteCarlo(
        links=links,
        estimators={} if estimators is None else estimators,
        targets=Target(0) if paths is None else paths,
        snr_db=snr_db,
        trials=checks.integer("trials", trials, 2, MAX_TRIALS),
        seed=seed,
        symbols={name: _usual_data(link) for name, link in given.items()}
        | {name: each for name, each in sources.items() if each is not None},
        gain_phase="fixed",
        data="unknown",
        snr_reference=snr_reference,
        bit_errors=True,
        detectors=detectors,
    )
    with showing(progress):
        found = Plan(study._entries({}, sensing=False), {}).run(
            check_workers(workers, None), None, None, progress
        )
    rows = (
        BitErrorRow(**{ours: getattr(row, theirs) for ours, theirs in _NAMES.items()}) for row in found.rows
    )
    return BitErrorRates(tuple(attrs.evolve(row, channel=given[row.link].channel.label) for row in rows))
