"""Estimators against their bounds: links × estimators × SNRs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import attrs

from estimators import Estimator
from scenarios._files import PathLike
from scenarios._results.results import Results
from scenarios._storage.folder import StudyFolder
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.plan import Entry, Plan
from scenarios._study.scenes import FLUCTUATIONS, GAIN_PHASES, Scene, Scenery, UniformTargets, as_scene
from scenarios._study.trials import Job, pilots_of
from scenarios._study.workers import check_workers
from waveforms import Link, PilotFrame, SymbolSource
from waveforms._core import checks, model_of, showing, source_for

MAX_TRIALS = 10**8
MAX_SNRS = 1000


class Study(ABC):
    """Anything that runs to `Results`."""

    @abstractmethod
    def _plan(self) -> Plan: ...

    def run(
        self,
        workers: int = 1,
        *,
        client: Any = None,
        out: PathLike | None = None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> Results:
        """Run every trial. The results are identical however they are run.

        Parameters
        ----------
        workers : processes on this machine.
        client : a `distributed.Client`, to run on its cluster instead.
        out : a folder for tables, figures and finished trials. Trials already there are not run
            again, so an interrupted run resumes, and a larger `trials` builds on a smaller.
        overwrite : start afresh in `out`, even if it holds another study's results.
        progress : show a progress bar; by default, only on a terminal.
        """
        workers = check_workers(workers, client)
        with showing(progress):
            plan = self._plan()
            if out is None:
                return plan.run(workers, client, None, progress)
            folder = StudyFolder(out)
            store = Checkpoints(folder.claim(plan.identity, checks.flag("overwrite", overwrite)))
            results = plan.run(workers, client, store, progress)
        folder.write(results)
        return results


def named(name: str, value: Any, kind: type, example: str) -> dict[str, Any]:
    """`value` as a non-empty dict from names to objects of the class `kind`."""
    if not isinstance(value, Mapping) or not value or not all(isinstance(key, str) for key in value):
        raise TypeError(
            f"{name}={checks.show(value)} is not a dict of named objects; pass {{'a name': {example}}}."
        )
    return {key: checks.instance(f"{name}[{key!r}]", item, kind, example) for key, item in value.items()}


def snr_list(name: str, value: Any) -> tuple[float, ...]:
    """`value` as distinct SNRs in dB."""
    listed = list(islice(value, MAX_SNRS + 1)) if isinstance(value, range | Iterator) else value
    levels = checks.vector(name, listed)
    checks.size_limit(f"The length of {name}", len(levels), MAX_SNRS, "pass fewer")
    checks.snr(listed)
    if len(set(levels)) < len(levels):
        raise ValueError(f"{name}={checks.show(value)} repeats a value; pass each once.")
    return tuple((levels + 0.0).tolist())


def _magnitude(name: str, value: complex) -> float:
    return abs(checks.gain(name, value))


@attrs.frozen(kw_only=True)
class MonteCarlo(Study):
    """Every estimator on every link at every SNR, against the bounds.

    All links and SNRs get the same symbols, targets, phases and noise, and all estimators on a link
    see the same frames.

    Parameters
    ----------
    links, estimators : by name. A pair that does not suit is skipped, with a note.
    targets : a `Target` or several; none, for noise alone; `UniformTargets`; or a function that
        takes a random generator and returns one trial's targets.
    snr_db : one value or several.
    symbols : a source for all links, or sources by link name. By default each waveform's own.
    gain_phase : "common" turns all gains by one random phase a trial, which keeps the scene as
        stated; "independent" gives each its own; "fixed" leaves them.
    data : with "unknown", `symbols` are `PilotFrame`s. Each estimator is told its link's frame through
        `with_frame`, and gets the pilots alone as its symbols.
    fluctuation : "swerling1" or "swerling3" draws each target's power anew in each trial, with the
        stated one as its mean, and its phase too unless that is "fixed". The noise stays put.
    snr_reference : the gain whose SNR is `snr_db`. By default, the first target's in each trial,
        before any `fluctuation`.
    carrier : hertz. With it the results can be shown in metres and m/s. It changes no trial.

    >>> from estimators import MaximumLikelihood, SearchWindow
    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4))
    >>> ml = MaximumLikelihood(SearchWindow(delay=(0, 4e-6), doppler=(-3e4, 3e4)))
    >>> study = MonteCarlo(
    ...     links={"OFDM": link}, estimators={"ML": ml}, targets=Target(1.3e-6), snr_db=10, trials=1000
    ... )
    >>> study.run().column("ratio").round(1)
    array([1., 1.])
    """

    links: Mapping[str, Link] = attrs.field(validator=checks.field(named, Link, "Link(waveform)"))
    estimators: Mapping[str, Estimator] = attrs.field(
        validator=checks.field(named, Estimator, "MaximumLikelihood(window)")
    )
    targets: Scene = attrs.field(validator=checks.field(as_scene))
    snr_db: float | Iterable[float] = attrs.field(validator=checks.field(snr_list))
    trials: int = attrs.field(validator=checks.field(checks.integer, 1, MAX_TRIALS))
    seed: int = attrs.field(default=0, validator=checks.field(checks.integer))
    symbols: SymbolSource | Mapping[str, SymbolSource] | None = None
    gain_phase: str = attrs.field(default="common", validator=checks.field(checks.choice, GAIN_PHASES))
    data: str = attrs.field(default="known", validator=checks.field(checks.choice, ("known", "unknown")))
    fluctuation: str = attrs.field(default="steady", validator=checks.field(checks.choice, FLUCTUATIONS))
    snr_reference: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(_magnitude))
    )
    carrier: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.positive))
    )

    def __attrs_post_init__(self) -> None:
        if isinstance(self.symbols, Mapping):
            for name, source in self.symbols.items():
                checks.choice("The link named in symbols", name, tuple(self.links))
                checks.instance(f"symbols[{name!r}]", source, SymbolSource, "PSK(4)")
        elif self.symbols is not None:
            checks.instance("symbols", self.symbols, SymbolSource, "PSK(4)")
        if isinstance(self.targets, UniformTargets):
            for link in self.links.values():
                model_of(link).box(self.targets.window)
        for name, link in self.links.items() if self.data == "unknown" else ():
            source = self._source(name)
            if not pilots_of(link, source).any() and not isinstance(source, PilotFrame):
                raise ValueError(
                    f"data='unknown', but the symbols of links[{name!r}], {checks.show(source)}, hold no "
                    f"pilots; pass symbols={{{name!r}: PilotFrame.comb(waveform)}}, or another PilotFrame."
                )

    def _source(self, name: str) -> SymbolSource:
        source = self.symbols.get(name) if isinstance(self.symbols, Mapping) else self.symbols
        return source_for(self.links[name].waveform, source)

    def _entries(self, setting: Mapping[str, Any]) -> Iterator[Entry]:
        largest = max(max(model.size, model.sent_size) for model in map(model_of, self.links.values()))
        scenery = Scenery(self.targets, self.gain_phase, self.fluctuation, self.snr_reference)
        snr_db = snr_list("snr_db", self.snr_db)
        for name, link in self.links.items():
            job = Job(link, self._source(name), self.estimators, scenery, snr_db, self.seed, self.data)
            yield Entry(name, setting, job, self.trials, largest, self.carrier)

    def _description(self) -> dict[str, Any]:
        described: dict[str, Any] = {
            name: repr(getattr(self, name)) for name in ("links", "estimators", "targets", "symbols")
        }
        plain = ("trials", "gain_phase", "data", "fluctuation", "snr_reference", "carrier")
        described["snr_db"] = list(snr_list("snr_db", self.snr_db))
        return described | {name: getattr(self, name) for name in plain}

    def _plan(self) -> Plan:
        return Plan(self._entries({}), self._description())
