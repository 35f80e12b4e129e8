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
from scenarios._study.scenes import GAIN_PHASES, Scene, UniformTargets, as_scene
from scenarios._study.trials import Job
from scenarios._study.workers import check_workers
from waveforms import Link, SymbolSource
from waveforms._core import checks, model_of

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
        workers, plan = check_workers(workers, client), self._plan()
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

    def _entries(self, setting: Mapping[str, Any]) -> Iterator[Entry]:
        largest = max(link.waveform.frame_size for link in self.links.values())
        for name, link in self.links.items():
            source = self.symbols.get(name) if isinstance(self.symbols, Mapping) else self.symbols
            source = link.waveform.default_source if source is None else source
            job = Job(
                link,
                source,
                self.estimators,
                self.targets,
                snr_list("snr_db", self.snr_db),
                self.gain_phase,
                self.seed,
            )
            yield Entry(name, setting, job, self.trials, largest)

    def _description(self) -> dict[str, Any]:
        described = {
            name: repr(getattr(self, name)) for name in ("links", "estimators", "targets", "symbols")
        }
        return described | {
            "snr_db": list(snr_list("snr_db", self.snr_db)),
            "trials": self.trials,
            "gain_phase": self.gain_phase,
        }

    def _plan(self) -> Plan:
        return Plan(self._entries({}), self._description())
