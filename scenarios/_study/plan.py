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
from scenarios._study.caveats import narrow_band_note
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.dry_run import dry_run
from scenarios._study.scene_bounds import FIRST_SCENES
from scenarios._study.trials import Cells, Job
from scenarios._study.workers import one_thread, run_tasks
from waveforms import Link
from waveforms._core import SPEED_OF_LIGHT, checks, faults_of, model_of, progress_bar, tracked, unequal_frames

MAX_ESTIMATES = 2**28
_MOST_REASONS = 4


class StudyWarning(UserWarning):
    """A study skipped something, or its numbers need a caveat. `Results.notes` keeps the text."""


class Case(NamedTuple):
    """One link at one setting.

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
        return ", ".join([self.name, *[f"data {self.job.data}"] * self.mixed, *setting_text(self.setting)])

    def key(self, *, narrow_band: bool = False) -> str:
        """Return the fingerprint of all that decides the trials. Later options count only where used.

        With `narrow_band` it is that of releases in which no carrier changed a trial.
        """
        job, sampler = self.job, self.job.sampler
        parts = (
            _as_simulated(job.link, narrow_band),
            job.source,
            job.estimators,
            sampler.targets,
            job.snr_db,
            sampler.gain_phase,
            job.seed,
        )
        options = job.data, sampler.fluctuation, sampler.snr_reference
        later: list[object] = [*options] * (options != ("known", "steady", None))
        if job.assumed is not job.link:
            later.append(_as_simulated(job.assumed, narrow_band))
        later += [each for each in job.asked if each.identifies_trials]
        return fingerprint([*parts, self.frame_size, *later])


def _as_simulated(link: Link, narrow_band: bool) -> Link:
    """Return `link` without what only sets the units of its results."""
    stretched = model_of(link).chain.propagation.stretched and not narrow_band
    carrier = link.carrier if stretched else None
    if carrier == link.carrier and link.wave_speed == SPEED_OF_LIGHT:
        return link
    return attrs.evolve(link, carrier=carrier, wave_speed=SPEED_OF_LIGHT)


class _Ready(NamedTuple):
    """A checked entry, the key that it had before, and its first trial if the dry run was that."""

    entry: Case
    key: str
    first: Block | None


class Plan:
    """Building one runs a trial of every link and estimator, so that mistakes show before any long work."""

    def __init__(self, entries: Iterable[Case], scenario: Mapping[str, Any]) -> None:
        asked = list(entries)
        size = sum(
            each.trials
            * len(each.job.estimators)
            * each.job.asked[0].needs_estimators
            * len(each.job.snr_db)
            * max(1, each.job.targets(0, 1).gains.size)
            for each in asked
        )
        checks.size_limit(
            "trials × links × estimators × SNRs × targets", size, MAX_ESTIMATES, "split the study"
        )
        for each in asked:
            _ = each.job.fields  # a score refuses what is too large for it
        # Taken before any user's code has run, and perhaps changed its own state.
        keys = [each.key() for each in asked]
        self.identity = _identity(asked, keys)
        narrow_band_keys = keys
        if any(case.job.link.carrier or case.job.assumed.carrier for case in asked):
            narrow_band_keys = [case.key(narrow_band=True) for case in asked]
        self.narrow_band_identity = _identity(asked, narrow_band_keys)
        self.stretched_keys = set(keys) - set(narrow_band_keys)
        self.scenario, self.notes, self.ready = scenario, list[str](), list[_Ready]()
        reasons = defaultdict[str, dict[str, str]](dict)  # each estimator's, and where each first arose
        for entry, key in tracked(zip(asked, keys, strict=True), "trial_run"):
            try:
                with one_thread():
                    job, unsuited, first = dry_run(entry.job)
            except Exception as error:
                if len(asked) > 1:
                    error.add_note(f"This is for {entry.title}.")
                raise
            for name, reason in unsuited.items():
                reasons[name].setdefault(reason, entry.title)
                self.notes.append(f"{entry.title}: skipped {name}. {reason}")
            self.ready += [_Ready(entry._replace(job=job), key, first)] * bool(job.scores)
        for name, own in reasons.items():
            if not any(name in each.entry.job.estimators for each in self.ready):
                told = [f"{title}: " * (len(own) > 1) + reason for reason, title in own.items()]
                told[_MOST_REASONS:] = ["And others."] * (len(told) > _MOST_REASONS)
                raise UnsuitableLinkError(f"estimators[{name!r}] suits none of the links. {' '.join(told)}")

    def run(self, workers: int, client: Any, store: Checkpoints | None, progress: bool | None) -> Results:
        tallies, missing = list[Tally](), list[tuple[Tally, str, Span]]()
        tasks = list[tuple[Job, int, int]]()

        def keep(tally: Tally, key: str, span: Span, block: Block) -> None:
            tally.add(span, block)
            if store is not None:
                store.save(key, span, block)

        for entry, key, first in self.ready:
            tallies.append(
                tally := Tally(entry.job.fields, list(block_spans(entry.trials, entry.frame_size)))
            )
            for span in tally.spans:
                if (
                    store is not None
                    and (block := store.load(key, span, entry.job, tally.fields)) is not None
                ):
                    tally.add(span, block)
                elif first is not None and span == (0, 1):
                    keep(tally, key, span, first)
                else:
                    missing.append((tally, key, span))
                    tasks.append((entry.job, *span))
        total = sum(tally.trials for tally in tallies)
        done = total - sum(span.trials for *_, span in missing)
        with (
            progress_bar(progress, total, "trial", done) as bar,
            closing(run_tasks(Job.run, tasks, workers, client)) as finished,
        ):
            for index, block in finished:
                keep(*missing[index], block)
                bar.update(missing[index][2].trials)
        return self._summarise(tallies, set() if store is None else store.outdated)

    def _summarise(self, tallies: list[Tally], outdated: set[str]) -> Results:
        rows, notes = list[Row](), self.notes + _unequal([each.entry for each in self.ready])
        for (entry, key, _), tally in tracked(zip(self.ready, tallies, strict=True), "summary"):
            job, waveform = entry.job, entry.job.link.waveform
            shared: Cells = {
                "link": entry.name,
                "waveform": waveform.label,
                "channel": job.link.channel.label,
            }
            shared |= {"trials": tally.trials, "frame_size": waveform.frame_size, "carrier": job.link.carrier}
            if job.link.wave_speed != SPEED_OF_LIGHT:
                shared["wave_speed"] = job.link.wave_speed
            said = [*faults_of(job.link, job.source), *tally.warnings, job.steady(0, FIRST_SCENES).noise_note]
            said.append(narrow_band_note(job))
            for score in job.scores:
                with one_thread():
                    cells, own = score.report(job, tally)
                rows += [Row(**shared, **each, data=job.data, setting=dict(entry.setting)) for each in cells]
                said += own
            notes += [f"{entry.title}: {note}" for note in said if note]
            if key in outdated:
                notes.append(
                    f"{entry.title}: recomputed the trials that an earlier release had stored, since "
                    "corrections to the models, the estimators or the scoring may have changed them."
                )
        for note in notes:
            warnings.warn(note, StudyWarning, stacklevel=4)
        seed = self.ready[0].entry.job.seed
        return Results(tuple(rows), tuple(notes), self.scenario, seed, library_versions())


def _identity(cases: list[Case], keys: list[str]) -> str:
    return fingerprint([[case.name, case.setting, key] for case, key in zip(cases, keys, strict=True)])


def _unequal(entries: list[Case]) -> list[str]:
    """The notes of each setting whose links are not like for like; once for all, if they read the same."""
    notes = {}
    for setting, group in groupby(entries, lambda each: each.setting):
        jobs = {each.name: each.job for each in group if each.job.scores[0].compares_links}
        links = {name: (job.link, job.source) for name, job in jobs.items()}
        notes[", ".join(setting_text(setting))] = tuple(unequal_frames(links))
    if len(set(notes.values())) == 1:
        return list(notes.popitem()[1])
    return [f"{setting}: {note}" for setting, own in notes.items() for note in own]
