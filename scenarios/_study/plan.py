"""A study as jobs and blocks: dry-run it, run what is not on disk yet, and summarise."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import groupby
from typing import Any, NamedTuple

import attrs

from estimators import UnsuitableLinkError
from scenarios._results.files import library_versions
from scenarios._results.results import Results
from scenarios._results.row import Row, setting_text
from scenarios._storage.fingerprint import fingerprint
from scenarios._study.blocks import Block, Span, Tally, block_spans
from scenarios._study.caveats import narrow_band_note, squint_note
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.dry_run import dry_run
from scenarios._study.scene_bounds import FIRST_SCENES
from scenarios._study.trials import Cells, Job
from scenarios._study.workers import one_thread, run_tasks
from waveforms import Link
from waveforms._core import SPEED_OF_LIGHT, checks, faults_of, model_of, progress_bar, tracked, unequal_frames

MAX_ESTIMATES = 2**28  # the errors of all of them are held in memory
_MAX_REASONS = 4  # in the message for an estimator that suits no link


class StudyWarning(UserWarning):
    """A study skipped something, or its numbers need a caveat.

    `Results.notes` keeps the text, so nothing is lost if the warning is silenced.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=StudyWarning):
    ...     warnings.warn("This is not shown.", StudyWarning)
    """


class Case(NamedTuple):
    """One link at one setting of a sweep.

    `frame_size` is the largest among the links that share its draws, over all their antennas. `mixed` says
    that the study has both known and unknown data.
    """

    name: str
    setting: Mapping[str, Any]
    job: Job
    trials: int
    frame_size: int
    mixed: bool

    @property
    def title(self) -> str:
        """The case's name in notes and messages."""
        labels = [self.name]
        if self.mixed:
            labels.append(f"data {self.job.data}")
        return ", ".join([*labels, *setting_text(self.setting)])

    def key(self, *, narrow_band: bool = False) -> str:
        """Return the fingerprint of all that decides the trials.

        Stored checkpoints are found by it, so the list and its order must not change. An option that was
        added after the first release counts only where it is used. With `narrow_band` the result is the key
        in releases in which no carrier changed a trial.
        """
        job = self.job
        sampler = job.sampler
        inputs: list[object] = [
            _as_simulated(job.link, narrow_band),
            job.source,
            job.estimators,
            sampler.targets,
            job.snr_db,
            sampler.gain_phase,
            job.seed,
            self.frame_size,
        ]
        options = (job.data, sampler.fluctuation, sampler.snr_reference)
        if options != ("known", "steady", None):
            inputs += options
        if job.assumed is not job.link:
            inputs.append(_as_simulated(job.assumed, narrow_band))
        inputs += [score for score in job.asked if score.identifies_trials]
        return fingerprint(inputs)

    def count_estimates(self) -> int:
        """Return how many estimates of a target the case makes."""
        job = self.job
        n_targets = max(1, job.targets(0, 1).gains.size)
        if not job.asked[0].needs_estimators:
            return 0
        return self.trials * len(job.estimators) * len(job.snr_db) * n_targets


def _as_simulated(link: Link, narrow_band: bool) -> Link:
    """Return `link` without what only sets the units of its results."""
    if link.near_field:  # the wavelength sets the wavefront's curvature, in any channel
        return link
    stretched = model_of(link).chain.propagation.stretched and not narrow_band
    carrier = link.carrier if stretched else None
    if carrier == link.carrier and link.wave_speed == SPEED_OF_LIGHT:
        return link
    return attrs.evolve(link, carrier=carrier, wave_speed=SPEED_OF_LIGHT)


class _ReadyCase(NamedTuple):
    """A case after its dry run, the key that it had before, and its first trial if the dry run was that."""

    case: Case
    key: str
    first_trial: Block | None


class _Destination(NamedTuple):
    """Where a block belongs: in a `tally`, and on disk under a `key`, as the trials `span`."""

    tally: Tally
    key: str
    span: Span

    def fill(self, block: Block, store: Checkpoints | None) -> None:
        """Add a newly computed `block` to the tally, and save it if there is a `store`."""
        self.tally.add(self.span, block)
        if store is not None:
            store.save(self.key, self.span, block)


class Plan:
    """The `cases` of a study, ready to run. `scenario` is the description that its results keep.

    Building a plan runs one trial of every link and estimator, so that mistakes show before any long work.

    Attributes
    ----------
    identity : str
        The fingerprint of the whole study, which marks its output folder.
    narrow_band_identity : str
        The same in releases in which no carrier changed a trial.
    stretched_keys : set of str
        The keys of the cases whose trials have changed since those releases.
    """

    def __init__(self, cases: Iterable[Case], scenario: Mapping[str, Any]) -> None:
        cases = list(cases)
        n_estimates = sum(case.count_estimates() for case in cases)
        checks.size_limit(
            "trials × links × estimators × SNRs × targets", n_estimates, MAX_ESTIMATES, "split the study"
        )
        for case in cases:
            _ = case.job.fields  # a score refuses what is too large for it

        # The keys are taken before any user's code has run, and perhaps changed its own state.
        keys = [case.key() for case in cases]
        self.identity = _identity(cases, keys)
        narrow_band_keys = keys
        if any(case.job.link.carrier or case.job.assumed.carrier for case in cases):
            narrow_band_keys = [case.key(narrow_band=True) for case in cases]
        self.narrow_band_identity = _identity(cases, narrow_band_keys)
        self.stretched_keys = set(keys) - set(narrow_band_keys)

        self.scenario = scenario
        self.notes: list[str] = []
        self.ready: list[_ReadyCase] = []
        self._dry_run(cases, keys)

    def _dry_run(self, cases: list[Case], keys: list[str]) -> None:
        """Fill `ready` and `notes`, and refuse an estimator that suits none of the cases."""
        # By estimator: each reason for skipping it, and the title of the first case with that reason.
        skipped: dict[str, dict[str, str]] = defaultdict(dict)
        for case, key in tracked(zip(cases, keys, strict=True), "trial_run"):
            try:
                with one_thread():
                    job, reasons, first_trial = dry_run(case.job)
            except Exception as error:
                if len(cases) > 1:
                    error.add_note(f"This is for {case.title}.")
                raise
            for name, reason in reasons.items():
                skipped[name].setdefault(reason, case.title)
                self.notes.append(f"{case.title}: skipped {name}. {reason}")
            if job.scores:
                self.ready.append(_ReadyCase(case._replace(job=job), key, first_trial))
        for name, title_by_reason in skipped.items():
            if not any(name in ready.case.job.estimators for ready in self.ready):
                raise UnsuitableLinkError(
                    f"estimators[{name!r}] suits none of the links. {_join_reasons(title_by_reason)}"
                )

    def run(self, workers: int, client: Any, store: Checkpoints | None, progress: bool | None) -> Results:
        """Load the blocks that `store` has, run the others, and return the results."""
        tallies = []
        destinations = []
        tasks = []  # the arguments of `Job.run` for each destination
        for case, key, first_trial in self.ready:
            tally = Tally(case.job.fields, list(block_spans(case.trials, case.frame_size)))
            tallies.append(tally)
            for span in tally.spans:
                destination = _Destination(tally, key, span)
                stored = None if store is None else store.load(key, span, case.job, tally.fields)
                if stored is not None:
                    tally.add(span, stored)
                elif first_trial is not None and span == Span(start=0, trials=1):
                    destination.fill(first_trial, store)
                else:
                    destinations.append(destination)
                    tasks.append((case.job, *span))

        total = sum(tally.trials for tally in tallies)
        done = total - sum(destination.span.trials for destination in destinations)
        with (
            progress_bar(progress, total, "trial", done) as bar,
            closing(run_tasks(Job.run, tasks, workers, client)) as finished,
        ):
            for index, block in finished:
                destination = destinations[index]
                destination.fill(block, store)
                bar.update(destination.span.trials)
        return self._summarise(tallies, set() if store is None else store.outdated)

    def _summarise(self, tallies: list[Tally], outdated: set[str]) -> Results:
        """Turn the finished `tallies` into results, and give each note as a warning."""
        rows: list[Row] = []
        notes = self.notes + _unequal_frame_notes([ready.case for ready in self.ready])
        for (case, key, _), tally in tracked(zip(self.ready, tallies, strict=True), "summary"):
            case_rows, case_notes = _report(case, tally)
            if key in outdated:
                case_notes.append(
                    "recomputed the trials that an earlier release had stored, since corrections to the "
                    "models, the estimators or the scoring may have changed them."
                )
            rows += case_rows
            notes += [f"{case.title}: {note}" for note in case_notes]
        for note in notes:
            warnings.warn(note, StudyWarning, stacklevel=4)
        seed = self.ready[0].case.job.seed
        return Results(tuple(rows), tuple(notes), self.scenario, seed, library_versions())


def _report(case: Case, tally: Tally) -> tuple[list[Row], list[str]]:
    """Return the rows and the notes of one finished case."""
    job = case.job
    link = job.link
    shared: Cells = {
        "link": case.name,
        "waveform": link.waveform.label,
        "channel": link.channel.label,
        "trials": tally.trials,
        "frame_size": link.waveform.frame_size,
        "carrier": link.carrier,
        "data": job.data,
    }
    if link.wave_speed != SPEED_OF_LIGHT:
        shared["wave_speed"] = link.wave_speed
    notes = [
        *faults_of(link, job.source),
        *tally.warnings,
        job.steady(0, FIRST_SCENES).noise_note,
        narrow_band_note(job),
        squint_note(job),
    ]
    rows = []
    for score in job.scores:
        with one_thread():
            score_rows, score_notes = score.report(job, tally)
        rows += [Row(**shared, **cells, setting=dict(case.setting)) for cells in score_rows]
        notes += score_notes
    return rows, [note for note in notes if note]


def _identity(cases: list[Case], keys: list[str]) -> str:
    return fingerprint([[case.name, case.setting, key] for case, key in zip(cases, keys, strict=True)])


def _join_reasons(title_by_reason: dict[str, str]) -> str:
    """Return the reasons for skipping an estimator as one text. If there are several, each names its case."""
    if len(title_by_reason) == 1:
        return next(iter(title_by_reason))
    reasons = [f"{title}: {reason}" for reason, title in title_by_reason.items()]
    if len(reasons) > _MAX_REASONS:
        reasons = [*reasons[:_MAX_REASONS], "And others."]
    return " ".join(reasons)


def _unequal_frame_notes(cases: list[Case]) -> list[str]:
    """Return the notes of each setting whose links are not comparable, or one set if all read the same."""
    notes_by_setting = {}
    for setting, group in groupby(cases, lambda case: case.setting):
        compared = [case for case in group if case.job.scores[0].compares_links]
        links = {case.name: (case.job.link, case.job.source) for case in compared}
        notes_by_setting[", ".join(setting_text(setting))] = tuple(unequal_frames(links))
    distinct = set(notes_by_setting.values())
    if len(distinct) == 1:
        return list(distinct.pop())
    return [f"{setting}: {note}" for setting, notes in notes_by_setting.items() for note in notes]
