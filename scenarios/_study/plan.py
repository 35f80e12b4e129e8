"""A study as jobs and blocks: rehearse it, run what is not on disk yet, and summarise."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any, NamedTuple

from estimators import UnsuitableLinkError
from scenarios._results.files import library_versions
from scenarios._results.results import Results
from scenarios._results.row import setting_text
from scenarios._storage.fingerprint import fingerprint
from scenarios._study.checkpoints import Checkpoints
from scenarios._study.tally import Tally
from scenarios._study.trials import Job, block_spans
from scenarios._study.workers import one_thread, run_tasks
from waveforms._core import checks, progress_bar

MAX_ESTIMATES = 2**28


class StudyWarning(UserWarning):
    """A study skipped something, or its numbers need a caveat. `Results.notes` keeps the text."""


class Entry(NamedTuple):
    """One link at one setting. `frame_size` is the largest among the links that share its draws."""

    name: str
    setting: Mapping[str, Any]
    job: Job
    trials: int
    frame_size: int

    @property
    def title(self) -> str:
        return ", ".join([self.name, *setting_text(self.setting)])

    @property
    def key(self) -> str:
        job = self.job
        parts = job.link, job.source, job.estimators, job.scene, job.snr_db, job.gain_phase, job.seed
        return fingerprint([*parts, self.frame_size])


class Plan:
    """Building one runs a trial of every link and estimator, so that mistakes show before any long work."""

    def __init__(self, entries: Iterable[Entry], scenario: Mapping[str, Any]) -> None:
        asked = list(entries)
        size = sum(
            each.trials
            * len(each.job.estimators)
            * len(each.job.snr_db)
            * max(1, each.job.targets(0, 1)[1].size)
            for each in asked
        )
        checks.size_limit(
            "trials × links × estimators × SNRs × targets", size, MAX_ESTIMATES, "split the study"
        )
        # Taken before any user's code has run, and perhaps changed its own state.
        keys = [each.key for each in asked]
        self.identity = fingerprint(
            [[each.name, each.setting, key] for each, key in zip(asked, keys, strict=True)]
        )
        self.scenario, self.notes = scenario, list[str]()
        self.entries: list[tuple[Entry, str]] = []
        reasons: dict[str, str] = {}
        for entry, key in zip(asked, keys, strict=True):
            with one_thread():
                job, unsuited = entry.job.rehearse()
            reasons = unsuited | reasons
            self.notes += [f"{entry.title}: skipped {name}. {reason}" for name, reason in unsuited.items()]
            self.entries += [(entry._replace(job=job), key)] * bool(job.estimators)
        for name, reason in reasons.items():
            if not any(name in entry.job.estimators for entry, _ in self.entries):
                raise UnsuitableLinkError(f"estimators[{name!r}] suits none of the links. {reason}")

    def run(self, workers: int, client: Any, store: Checkpoints | None, progress: bool | None) -> Results:
        tallies = [Tally(entry.job, entry.trials) for entry, _ in self.entries]
        missing = []
        for (entry, key), tally in zip(self.entries, tallies, strict=True):
            for start, trials in block_spans(entry.trials, entry.frame_size):
                block = None if store is None else store.load(key, start, trials)
                if block is None:
                    missing.append((tally, key, start, trials))
                else:
                    tally.add(start, block)
        total = sum(entry.trials for entry, _ in self.entries)
        done = total - sum(trials for *_, trials in missing)
        tasks = [(tally.job, start, trials) for tally, _, start, trials in missing]
        with (
            progress_bar(progress, total, "trial", done) as bar,
            closing(run_tasks(Job.run, tasks, workers, client)) as finished,
        ):
            for index, block in finished:
                tally, key, start, trials = missing[index]
                tally.add(start, block)
                if store is not None:
                    store.save(key, start, block)
                bar.update(trials)
        return self._summarise(tallies)

    def _summarise(self, tallies: list[Tally]) -> Results:
        rows, notes = [], list(self.notes)
        for (entry, _), tally in zip(self.entries, tallies, strict=True):
            with one_thread():
                own_rows, own_notes = tally.summarise(entry.name, entry.setting)
            rows += own_rows
            notes += [f"{entry.title}: {note}" for note in own_notes]
        for note in notes:
            warnings.warn(note, StudyWarning, stacklevel=4)
        return Results(
            tuple(rows), tuple(notes), self.scenario, self.entries[0][0].job.seed, library_versions()
        )
