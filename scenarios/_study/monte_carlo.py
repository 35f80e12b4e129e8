"""Estimators against their bounds: links × estimators × SNRs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import attrs

from estimators import LMMSE, DataDetector, Estimator
from estimators._core import payload_of
from scenarios._files import PathLike
from scenarios._results.results import Results
from scenarios._storage.folder import StudyFolder
from scenarios._study.accuracy import Accuracy
from scenarios._study.bit_errors import BitErrors
from scenarios._study.channel_error import ChannelError
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.misses import Misses
from scenarios._study.plan import Case, Plan
from scenarios._study.trials import Job, Score, pilots_of
from scenarios._study.workers import check_workers
from waveforms import Link, PilotFrame, SymbolSource
from waveforms._core import (
    FLUCTUATIONS,
    GAIN_PHASES,
    Sampler,
    SceneLike,
    Source,
    as_scene,
    as_source,
    assumed_link,
    checks,
    model_of,
    on_carrier,
    require_source,
    showing,
)

DATA = ("known", "unknown", "both")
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
        overwrite : start afresh in `out`, even if it holds another study's results. Those stay until the
            new ones are complete, and a fresh start that was interrupted resumes.
        progress : show a progress bar; by default, only on a terminal.
        """
        workers = check_workers(workers, client)
        with showing(progress):
            plan = self._plan()
            if out is None:
                return plan.run(workers, client, None, progress)
            with StudyFolder(out) as folder:
                # Earlier releases left a study's carrier out of its trials, and so out of its identity.
                same = bool(plan.stretched_keys) and folder.is_from_before_carriers(plan.narrow_band_identity)
                store = Checkpoints(*folder.claim(plan.identity, checks.flag("overwrite", overwrite), same))
                if same:
                    store.outdated |= plan.stretched_keys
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


def by_name(name: str, value: Any, names: Iterable[str], check: Callable[[str, Any], Any]) -> dict[str, Any]:
    """What `check` makes of `value`, which is one for all of `names`, or a dict for some of them."""
    if not isinstance(value, Mapping):
        return {} if value is None else dict.fromkeys(names, check(name, value))
    known = tuple(names)
    return {
        checks.choice(f"The link named in {name}", key, known): check(f"{name}[{key!r}]", each)
        for key, each in value.items()
    }


def _estimators(name: str, value: Any) -> dict[str, Estimator]:
    return {} if value == {} else named(name, value, Estimator, "MaximumLikelihood(window)")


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
    targets : a `Target` or several; none, for noise alone; a `Scene`, such as `UniformTargets` or
        `Multipath`; or a function that takes a random generator and returns one trial's targets.
    snr_db : one value or several.
    symbols : a source or one fixed frame, for all links or by link name. By default each waveform's own.
    gain_phase : "common" turns all gains by one random phase a trial, which keeps the scene as
        stated; "independent" gives each its own; "fixed" leaves them.
    data : with "unknown", `symbols` are `PilotFrame`s. Each estimator is told its link's frame through
        `with_frame`, and gets the pilots alone as its symbols. "both" runs each estimator both ways, on the
        same frames, and a dict sets it by the name of an estimator or a link.
    assumed : the link that estimators and detectors are handed, for all links or by link name. By default
        it is the true one, without its impairments. Where the two differ, rows gain the misspecified bound.
        It may lack the carrier, or not be accelerating; there are rows for the coordinates that it measures.
    bit_errors : also count wrong bits, with the channel known; and with unknown data, with the channel
        that each estimator finds. The study then needs no estimators.
    detectors : the `DataDetector`s that do so, by name. By default `LMMSE`.
    fluctuation : "swerling1" or "swerling3" (Swerling, 1960) draws each target's power anew in each trial,
        with the stated one as its mean, and its phase too unless that is "fixed". The noise stays put.
    snr_reference : the gain whose SNR is `snr_db`. By default the scene's own, or else the first
        target's in each trial, before any `fluctuation`.
    carrier : hertz. It becomes the carrier of each of `links`, though not of an `assumed` link. With a
        carrier the results can be shown in metres and m/s.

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
    estimators: Mapping[str, Estimator] = attrs.field(factory=dict, validator=checks.field(_estimators))
    targets: SceneLike = attrs.field(validator=checks.field(as_scene))
    snr_db: float | Iterable[float] = attrs.field(validator=checks.field(snr_list))
    trials: int = attrs.field(validator=checks.field(checks.integer, 1, MAX_TRIALS))
    seed: int = attrs.field(default=0, validator=checks.field(checks.integer))
    symbols: Source | Mapping[str, Source] | None = None
    gain_phase: str = attrs.field(default="common", validator=checks.field(checks.choice, GAIN_PHASES))
    data: str | Mapping[str, str] = "known"
    fluctuation: str = attrs.field(default="steady", validator=checks.field(checks.choice, FLUCTUATIONS))
    snr_reference: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(_magnitude))
    )
    carrier: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.positive))
    )
    assumed: Link | Mapping[str, Link] | None = None
    bit_errors: bool = attrs.field(default=False, validator=checks.field(checks.flag))
    detectors: Mapping[str, DataDetector] | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(named, DataDetector, "LMMSE()"))
    )

    def __attrs_post_init__(self) -> None:
        if not self.estimators and not self._counts_bits:
            raise TypeError(
                "estimators={} is empty; pass {'ML': MaximumLikelihood(window)}, or bit_errors=True."
            )
        if not isinstance(self.data, Mapping):
            checks.choice("data", self.data, DATA)
        for name, value in self.data.items() if isinstance(self.data, Mapping) else ():
            checks.choice("The name in data", name, (*self.estimators, *self.links))
            checks.choice(f"data[{name!r}]", value, DATA)
        list(self._entries({}))  # building them checks the rest

    @property
    def _counts_bits(self) -> bool:
        return self.bit_errors or self.detectors is not None

    def _by_data(self, link: str) -> dict[str, dict[str, Estimator]]:
        """The estimators to run on a link, by what they know of the data."""
        given = self.data if isinstance(self.data, Mapping) else {link: self.data}
        own = {name: given.get(name, given.get(link, "known")) for name in self.estimators}
        groups = {
            data: {name: each for name, each in self.estimators.items() if own[name] in (data, "both")}
            for data in DATA[:2]
        }
        return {data: group for data, group in groups.items() if group} or {"known": {}}

    def _source(self, name: str, given: SymbolSource | None) -> SymbolSource:
        link = self.links[name]
        source = model_of(link).streams.source(given)
        if (
            "unknown" in self._by_data(name)
            and not pilots_of(link, source).any()
            and not isinstance(source, PilotFrame)
        ):
            raise ValueError(
                f"data='unknown', but the symbols of links[{name!r}], {checks.show(source)}, hold no "
                f"pilots; pass symbols={{{name!r}: PilotFrame.comb(waveform)}}, or another PilotFrame."
            )
        if self._counts_bits:
            payload_of(link, source)
        return source

    def _entries(self, setting: Mapping[str, Any], sensing: bool = True) -> Iterator[Case]:
        largest = max(max(model.size, model.sent_size) for model in map(model_of, self.links.values()))
        if self._counts_bits:  # dense detection makes a long frame far costlier, so its blocks are shorter
            largest = max(largest, largest**2 // 32)
        sampler = Sampler.of(
            self.targets, self.links.values(), self.snr_reference, self.gain_phase, self.fluctuation
        )
        given = by_name("symbols", self.symbols, self.links, lambda _, value: value)
        sources = by_name("symbols", self.symbols, self.links, as_source)
        assumed = by_name(
            "assumed",
            self.assumed,
            self.links,
            lambda name, each: checks.instance(name, each, Link, "Link(waveform)"),
        )
        snr_db, mixed = (
            snr_list("snr_db", self.snr_db),
            any(len(self._by_data(name)) > 1 for name in self.links),
        )
        for name, stated in self.links.items():
            link = on_carrier(stated, self.carrier, "The study")
            source, believed = (
                self._source(name, sources.get(name)),
                assumed_link(link, assumed.get(name), f"links[{name!r}]"),
            )
            groups = self._by_data(name)
            if "unknown" in groups:
                require_source(given.get(name))
            for data, estimators in groups.items():
                scores: list[Score] = [Accuracy(), ChannelError(), Misses()] if sensing else []
                if self._counts_bits and data == list(groups)[-1]:
                    scores.append(BitErrors(self.detectors or {"LMMSE": LMMSE()}))
                job = Job(link, believed, source, estimators, sampler, snr_db, self.seed, data, tuple(scores))
                yield Case(name, setting, job, self.trials, largest, mixed)

    def _description(self) -> dict[str, Any]:
        shown = ("links", "estimators", "targets", "symbols", "assumed", "detectors")
        plain = ("trials", "gain_phase", "fluctuation", "snr_reference", "carrier", "bit_errors")
        return (
            {name: repr(getattr(self, name)) for name in shown}
            | {name: getattr(self, name) for name in plain}
            | {"data": dict(self.data) if isinstance(self.data, Mapping) else self.data}
            | {"snr_db": list(snr_list("snr_db", self.snr_db))}
        )

    def _plan(self) -> Plan:
        return Plan(self._entries({}), self._description())
