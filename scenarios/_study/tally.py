"""From the trials of one link to its rows of results."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from bounds import ZivZakaiBound, ziv_zakai
from bounds._core import average_gram, position_variances
from scenarios._results.intervals import rate_interval, rmse_interval
from scenarios._results.row import Row
from scenarios._study.scenes import UniformTargets
from scenarios._study.trials import Block, Job
from waveforms._core import COORDINATES, UNITS, Array, SearchWindow, checks, corners, model_of

_SCENES = 50  # trials whose targets stand for all in the averaged bound


class Tally:
    """The blocks of one job, gathered in any order."""

    def __init__(self, job: Job, trials: int) -> None:
        count = job.targets(0, 1)[1].shape[1]
        shape = (len(job.estimators), len(job.snr_db), trials)
        self.job, self.notes = job, dict[int, tuple[str, ...]]()
        self.errors = np.empty((*shape, count, len(COORDINATES)))
        self.converged, self.false_alarm = np.empty(shape, bool), np.empty(shape, bool)
        self.variance_sums, self.detecting = dict[int, Array](), np.zeros(shape[0], bool)

    def add(self, start: int, block: Block) -> None:
        if block.variances.shape[1] != self.errors.shape[3]:
            raise ValueError("targets changed its number of targets; return the same number in every trial.")
        span = np.s_[:, :, start : start + len(block.variances)]
        self.errors[span], self.converged[span], self.false_alarm[span] = (
            block.errors,
            block.converged,
            block.false_alarm,
        )
        self.variance_sums[start], self.notes[start] = block.variances.sum(axis=0), block.notes
        self.detecting |= block.detecting

    def summarise(self, name: str, setting: Mapping[str, Any]) -> tuple[list[Row], list[str]]:
        """The rows of the link `name`, and whatever its user should be told."""
        job, trials = self.job, self.errors.shape[2]
        notes = list(dict.fromkeys(note for start in sorted(self.notes) for note in self.notes[start]))[:20]
        per_frame = (
            np.sum([self.variance_sums[start] for start in sorted(self.variance_sums)], axis=0) / trials
        )
        for k, axis in np.argwhere(np.isinf(per_frame)):
            notes.append(
                f"the {COORDINATES[axis]} of target {k} cannot be identified in some or all frames, so its "
                "bound is infinite."
            )
        places, gains = job.targets(0, _SCENES)
        averaged, zzb, rows = self._averaged(places, gains), self._ziv_zakai(notes), []
        for e, estimator in enumerate(job.estimators):
            if _outside(getattr(job.estimators[estimator], "window", None), places):
                notes.append(
                    f"{estimator}: a target lies outside the search window, where it cannot be found."
                )
            if np.isinf(self.errors[e]).any():
                notes.append(
                    f"{estimator}: some trials gave a target no finite estimate. They count as failures, and "
                    "make its RMSE infinite."
                )
            for s, snr_db in enumerate(job.snr_db):
                base = Row(
                    setting=dict(setting),
                    link=name,
                    waveform=job.link.waveform.label,
                    channel=job.link.channel.label,
                    estimator=estimator,
                    snr_db=snr_db,
                    trials=trials,
                    failures=int((~self.converged[e, s]).sum()),
                    **(_rate("false_alarm", self.false_alarm[e, s]) if self.detecting[e] else {}),
                )
                stds = np.sqrt([per_frame, averaged]) * 10 ** (-snr_db / 20)
                each = [
                    _with_bounds(row, stds[:, k, axis], zzb, s)
                    for row, (k, axis) in self._by_target(base, e, s)
                ]
                rows += each or [base]
        return rows, notes

    def _by_target(self, base: Row, e: int, s: int) -> Iterator[tuple[Row, tuple[int, int]]]:
        cell = np.array(self.job.link.resolution)
        for k in range(self.errors.shape[3]):
            errors = self.errors[e, s, :, k]
            seen, inlier = ~np.isnan(errors[:, 0]), (np.abs(errors) <= cell).all(axis=1)
            failures = int((~self.converged[e, s] | np.isinf(errors[:, 0])).sum())
            for axis, (parameter, unit) in enumerate(zip(COORDINATES, UNITS, strict=True)):
                kept = errors[:, axis] if seen.all() else errors[seen, axis]
                figures = _error_figures(kept, errors[inlier, axis]) | (
                    _rate("detection", seen) if self.detecting[e] else {}
                )
                yield (
                    attrs.evolve(
                        base,
                        target=k,
                        parameter=parameter,
                        unit=unit,
                        failures=failures,
                        errors=kept,
                        **figures,
                    ),
                    (k, axis),
                )

    def _averaged(self, places: Array, gains: Array) -> Array:
        """The bound from the FIM averaged over symbols, at an SNR of 1; a mean over scenes if they vary."""
        model = model_of(self.job.link)
        if not gains.size:
            return np.empty((0, len(COORDINATES)))
        scenes = len(places) if model.size <= 1024 else min(len(places), 8)
        positions = model.position(places[:scenes])
        grams = [average_gram(model, self.job.source, each, self.job.seed).mean for each in positions]
        return position_variances(
            model, np.array(grams), positions, gains if scenes == 1 else gains[:scenes]
        ).mean(axis=0)

    def _ziv_zakai(self, notes: list[str]) -> ZivZakaiBound | None:
        job = self.job
        if not isinstance(job.scene, UniformTargets) or len(job.scene.gains) > 1:
            return None
        try:
            return ziv_zakai(job.link, job.scene.window, snr_db=job.snr_db, symbols=job.source, seed=job.seed)
        except checks.SizeLimitError as error:
            notes.append(f"no Ziv-Zakai bound. {error}")
            return None


def _outside(window: object, places: Array) -> bool:
    if not isinstance(window, SearchWindow):
        return False
    low, high = corners(window)
    return bool(np.any(np.abs(2 * places - low - high) > (high - low) * (1 + 1e-9)))


def _with_bounds(row: Row, crbs: Array, zzb: ZivZakaiBound | None, snr_index: int) -> Row:
    frame, averaged = crbs.tolist()
    ratio = None if row.rmse is None or frame == np.inf else row.rmse / frame
    row = attrs.evolve(row, frame_crb=frame, averaged_crb=averaged, ratio=ratio)
    if zzb is None:
        return row
    std, threshold = (getattr(zzb, f"{row.parameter}_{name}") for name in ("std", "threshold_db"))
    return attrs.evolve(row, ziv_zakai=float(std[snr_index]), threshold_snr_db=threshold)


def _error_figures(errors: Array, inliers: Array) -> dict[str, Any]:
    if not len(errors):
        return {}
    figures = dict(zip(("rmse", "rmse_low", "rmse_high"), rmse_interval(errors), strict=True))
    return figures | {
        "bias": float(errors.mean()) if np.isfinite(errors).all() else None,
        "outlier_rate": (len(errors) - len(inliers)) / len(errors),
        "inlier_rmse": rmse_interval(inliers)[0] if len(inliers) else None,
    }


def _rate(name: str, events: Array) -> dict[str, Any]:
    names = (f"{name}_rate", f"{name}_low", f"{name}_high")
    return dict(zip(names, rate_interval(float(events.mean()), len(events)), strict=True))
