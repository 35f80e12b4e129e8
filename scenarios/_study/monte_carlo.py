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
        workers : int
            The number of processes on this machine.
        client : distributed.Client, optional
            A Dask client, to run on its cluster instead.
        out : str or path, optional
            A folder for tables, figures and finished trials. Trials that are already there are not run
            again, so an interrupted run resumes, and a larger `trials` builds on a smaller one.
        overwrite : bool
            Whether to start afresh in `out`, even if it holds another study's results. Those stay until the
            new ones are complete, and a fresh start that was interrupted resumes.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown only on a terminal.

        Returns
        -------
        Results
            The table of errors and bounds, with the study's notes.
        """
        workers = check_workers(workers, client)
        with showing(progress):
            plan = self._plan()
            if out is None:
                return plan.run(workers, client, None, progress)
            with StudyFolder(out) as folder:
                # Earlier releases left a study's carrier out of its trials, and so out of its identity.
                from_before_carriers = bool(plan.stretched_keys) and folder.is_from_before_carriers(
                    plan.narrow_band_identity
                )
                overwrite = checks.flag("overwrite", overwrite)
                store = Checkpoints(*folder.claim(plan.identity, overwrite, same_study=from_before_carriers))
                if from_before_carriers:
                    store.outdated |= plan.stretched_keys
                results = plan.run(workers, client, store, progress)
                folder.write(results)
        return results


def named(name: str, value: Any, kind: type, example: str) -> dict[str, Any]:
    """Return `value` as a non-empty dict from names to objects of the class `kind`."""
    if not isinstance(value, Mapping) or not value or not all(isinstance(key, str) for key in value):
        raise TypeError(
            f"{name}={checks.show(value)} is not a dict of named objects; pass {{'a name': {example}}}."
        )
    return {key: checks.instance(f"{name}[{key!r}]", item, kind, example) for key, item in value.items()}


def snr_list(name: str, value: Any) -> tuple[float, ...]:
    """Return `value` as distinct SNRs in dB."""
    listed = list(islice(value, MAX_SNRS + 1)) if isinstance(value, range | Iterator) else value
    levels = checks.vector(name, listed)
    checks.size_limit(f"The length of {name}", len(levels), MAX_SNRS, "pass fewer")
    checks.snr(listed)
    if len(set(levels)) < len(levels):
        raise ValueError(f"{name}={checks.show(value)} repeats a value; pass each once.")
    return tuple((levels + 0.0).tolist())  # adding 0.0 turns −0.0 into 0.0


def by_name(name: str, value: Any, names: Iterable[str], check: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Return the argument `name` by link, as `check` converts it.

    Its `value` is one for all the links `names`, a dict for some of them, or None for none.
    """
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, check(name, value))
    link_names = tuple(names)
    checked = {}
    for key, item in value.items():
        link_name = checks.choice(f"The link named in {name}", key, link_names)
        checked[link_name] = check(f"{name}[{key!r}]", item)
    return checked


def _link(name: str, value: Any) -> Link:
    return checks.instance(name, value, Link, "Link(waveform)")


def _estimators(name: str, value: Any) -> dict[str, Estimator]:
    return {} if value == {} else named(name, value, Estimator, "MaximumLikelihood(window)")


def _magnitude(name: str, value: complex) -> float:
    return abs(checks.gain(name, value))


@attrs.frozen(kw_only=True)
class MonteCarlo(Study):
    """A study of every estimator on every link at every SNR, against the bounds.

    All links and SNRs get the same symbols, targets, phases and noise, and all estimators on a link see the
    same frames. So differences between them are not due to different draws.

    Parameters
    ----------
    links : dict of str to Link
        The links, by name.
    estimators : dict of str to Estimator
        The estimators, by name. One that does not suit a link is skipped there, with a note.
    targets : Target, sequence of Target, Scene or callable
        The targets. An empty sequence gives noise alone. A `Scene`, such as `UniformTargets` or `Multipath`,
        draws them anew in each trial. So does a function that takes a random generator and returns targets.
    snr_db : float or sequence of float
        The SNRs, in dB.
    trials : int
        The number of trials for each link and SNR.
    seed : int
        The seed of all random draws.
    symbols : SymbolSource, array_like or dict, optional
        A source of symbols or one fixed frame, for all links or by link name. By default each waveform's own.
    gain_phase : {"common", "independent", "fixed"}
        With "common", all gains turn by one random phase per trial, which keeps the scene as stated. With
        "independent" each gain gets its own phase, and with "fixed" the phases stay as given.
    data : {"known", "unknown", "both"} or dict
        Whether the receiver knows the data. With "unknown", `symbols` must be a `PilotFrame`. Each estimator
        is told its link's frame through `with_frame`, and gets only the pilots as its symbols. "both" runs
        each estimator both ways, on the same frames. A dict sets this by the name of an estimator or a link.
    fluctuation : {"steady", "swerling1", "swerling3"}
        A Swerling model (Swerling, 1960) draws each target's power anew in each trial, with the stated power
        as its mean. It also draws the phase, unless that is "fixed". The noise power does not change.
    snr_reference : float, optional
        The gain whose SNR is `snr_db`. By default it is the scene's own, or else the first target's in each
        trial, before any `fluctuation`.
    carrier : float, optional
        The carrier frequency in hertz. It becomes the carrier of each of `links`, but not of an `assumed`
        link. With a carrier, the results can be shown in metres and m/s.
    assumed : Link or dict of str to Link, optional
        The link that estimators and detectors are given, for all links or by link name. By default it is the
        true link without its impairments. Where the two differ, the rows also hold the misspecified bound.
        It may have other arrays, or lack the carrier, the near field or the acceleration. There are rows for
        the coordinates that it measures.
    bit_errors : bool
        Whether to count bit errors too, with the channel known. With unknown data they are also counted with
        the channel that each estimator finds. The study then needs no estimators.
    detectors : dict of str to DataDetector, optional
        The data detectors whose bit errors are counted, by name. By default `LMMSE`.

    Examples
    --------
    At a high SNR, the RMSE of maximum likelihood equals the root CRB in both delay and Doppler.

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
        else:
            for name, value in self.data.items():
                checks.choice("The name in data", name, (*self.estimators, *self.links))
                checks.choice(f"data[{name!r}]", value, DATA)
        list(self._cases({}))  # building the cases checks the rest

    @property
    def _counts_bits(self) -> bool:
        return self.bit_errors or self.detectors is not None

    def _by_data(self, link_name: str) -> dict[str, dict[str, Estimator]]:
        """Return the estimators to run on a link, grouped by whether the data are "known" or "unknown"."""
        data_by_name = self.data if isinstance(self.data, Mapping) else {link_name: self.data}
        link_data = data_by_name.get(link_name, "known")
        groups = {}
        for data in ("known", "unknown"):
            group = {
                name: estimator
                for name, estimator in self.estimators.items()
                if data_by_name.get(name, link_data) in (data, "both")
            }
            if group:
                groups[data] = group
        return groups or {"known": {}}

    def _source(self, name: str, given: SymbolSource | None) -> SymbolSource:
        """Return the source of the link called `name`, after checking that it suits the study."""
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

    def _cases(self, setting: Mapping[str, Any], sensing: bool = True) -> Iterator[Case]:
        """Yield a case for each link and kind of data. Without `sensing`, only bit errors are scored."""
        models = [model_of(link) for link in self.links.values()]
        frame_size = max(max(model.size, model.sent_size) for model in models)
        if self._counts_bits:  # dense detection makes a long frame far costlier, so its blocks are shorter
            frame_size = max(frame_size, frame_size**2 // 32)
        sampler = Sampler.of(
            self.targets, self.links.values(), self.snr_reference, self.gain_phase, self.fluctuation
        )
        given_symbols = by_name("symbols", self.symbols, self.links, lambda _, value: value)
        sources = by_name("symbols", self.symbols, self.links, as_source)
        assumed_links = by_name("assumed", self.assumed, self.links, _link)
        snr_db = snr_list("snr_db", self.snr_db)
        mixed = any(len(self._by_data(name)) > 1 for name in self.links)
        for name, stated_link in self.links.items():
            link = on_carrier(stated_link, self.carrier, "The study")
            source = self._source(name, sources.get(name))
            assumed = assumed_link(link, assumed_links.get(name), f"links[{name!r}]")
            groups = self._by_data(name)
            if "unknown" in groups:
                require_source(given_symbols.get(name))
            for data, estimators in groups.items():
                scores: list[Score] = [Accuracy(), ChannelError(), Misses()] if sensing else []
                if self._counts_bits and data == list(groups)[-1]:  # once for each link
                    scores.append(BitErrors(self.detectors or {"LMMSE": LMMSE()}))
                job = Job(link, assumed, source, estimators, sampler, snr_db, self.seed, data, tuple(scores))
                yield Case(name, setting, job, self.trials, frame_size, mixed)

    def _description(self) -> dict[str, Any]:
        """Return the study's arguments as values that JSON can hold, to be kept with its results."""
        description: dict[str, Any] = {}
        for name in ("links", "estimators", "targets", "symbols", "assumed", "detectors"):
            description[name] = repr(getattr(self, name))
        for name in ("trials", "gain_phase", "fluctuation", "snr_reference", "carrier", "bit_errors"):
            description[name] = getattr(self, name)
        description["data"] = dict(self.data) if isinstance(self.data, Mapping) else self.data
        description["snr_db"] = list(snr_list("snr_db", self.snr_db))
        return description

    def _plan(self) -> Plan:
        return Plan(self._cases({}), self._description())
