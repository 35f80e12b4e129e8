"""From the trials of one link to its rows of results."""

from collections.abc import Iterator
from math import isnan, log10, sqrt
from typing import NamedTuple

import numpy as np

from bounds import ZivZakaiBound, ziv_zakai
from scenarios._results.intervals import rate_interval, rmse_interval
from scenarios._study.blocks import Tally
from scenarios._study.floors import Floor, floor_of
from scenarios._study.scene_bounds import FIRST_SCENES, UnknownData, averaged_bound, unknown_data_bound
from scenarios._study.trials import Cells, Job, known_to, window_of
from waveforms import UniformTargets
from waveforms._core import Array, model_of


class _BoundIndex(NamedTuple):
    """Where a row's bound is: its indices in `Job.knowns`, the SNRs, the targets and the true coordinates."""

    known: int
    snr: int
    target: int
    axis: int


class Summary:
    """A finished `Tally` beside its bounds.

    Attributes
    ----------
    coordinates, measured : sequence of Coordinate
        The coordinates of the true link, and those of them that the receiver measures.
    scenes : Draw
        The study's first scenes, before any fluctuation.
    per_frame : ndarray, shape (knowns, K, D)
        The mean of the trials' known-data CRBs at 0 dB, in SI.
    averaged : Mean
        The CRB at 0 dB from the information averaged over symbols, of the same shape.
    ziv_zakai : ZivZakaiBound or None
        The Ziv-Zakai bound, if the scene is one steady target that is uniform in a window.
    unknown_data : UnknownData or None
        The CRB with unknown data, if the study has such data.
    floors : dict
        The misspecified bound of each estimator whose model is wrong, or None if it could not be computed.
    by_trial : bool
        As for `Accuracy`.
    bound_notes : list of str
        Why a bound could not be computed, or what limits one.
    """

    def __init__(self, job: Job, tally: Tally, *, by_trial: bool) -> None:
        self.job = job
        self.tally = tally
        self.by_trial = by_trial
        self.bound_notes: list[str] = []
        self.coordinates = model_of(job.link).coordinates
        self.measured = model_of(job.assumed).coordinates
        self.scenes = job.steady(0, FIRST_SCENES)
        self.per_frame = tally["variances"].mean(axis=1)
        self.averaged = averaged_bound(job, self.scenes, rough=by_trial)
        self.ziv_zakai = self._ziv_zakai()
        self.unknown_data = self._unknown_data()
        self.floors = self._floors()

    @property
    def _above_reference_db(self) -> float:
        """The first target's SNR minus the stated one, in dB."""
        return round(20 * log10(abs(self.scenes.gains[0, 0]) / self.scenes.reference[0]), 12)

    def _ziv_zakai(self) -> ZivZakaiBound | None:
        job = self.job
        scene = job.sampler.targets
        if not isinstance(scene, UniformTargets) or scene is not job.sampler.scene or len(scene.gains) > 1:
            return None
        if self.by_trial:
            return None
        if job.sampler.fluctuation != "steady":
            self.bound_notes.append("no Ziv-Zakai bound. It is that of a steady target.")
            return None
        snr_db = np.array(job.snr_db) + self._above_reference_db
        try:
            return ziv_zakai(job.link, scene.window, snr_db=snr_db, symbols=job.source, seed=job.seed)
        except ValueError as error:
            self.bound_notes.append(f"no Ziv-Zakai bound. {error}")
            return None

    def _unknown_data(self) -> UnknownData | None:
        if self.job.data == "known" or not self.scenes.gains.size:
            return None
        try:
            return unknown_data_bound(self.job, self.tally.spans)
        except ValueError as error:
            self.bound_notes.append(f"no unknown-data bound, and so no ratio. {error}")
            return None

    def _floors(self) -> dict[str, Floor | None]:
        """Return the misspecified bounds. Estimators with the same link and window share one."""
        job = self.job
        floors: dict[str, Floor | None] = {}
        receivers: dict[str, object] = {}  # the link and the window of each estimator in `floors`
        for name, estimator in job.estimators.items():
            assumed = job.assumed_by(estimator)
            if assumed == job.link or not self.scenes.gains.size:
                continue
            receiver = (assumed, window_of(estimator))
            alike = [other for other in receivers if receivers[other] == receiver]
            receivers[name] = receiver
            if alike:
                floors[name] = floors[alike[0]]
                continue
            try:
                floor = floor_of(job, estimator, self.tally.spans)
            except ValueError as error:
                floors[name] = None
                self.bound_notes.append(f"no misspecified bound. {error}")
            else:
                floors[name] = floor
                self.bound_notes += floor.notes
        return floors

    def rows(self) -> Iterator[Cells]:
        """Yield a row for each estimator, SNR, target and coordinate."""
        tally = self.tally
        job = self.job
        knowns = job.knowns
        true_axes = job.measured_axes
        edge_rates = tally["edges"] / tally.trials
        detecting = tally["detecting"]
        further_columns: dict[str, Array] = {}
        for score in job.scores:
            further_columns |= score.columns(job, tally)

        for e, (name, estimator) in enumerate(job.estimators.items()):
            known = known_to(estimator, job.assumed)
            for s, snr_db in enumerate(job.snr_db):
                snr_cells: Cells = {"estimator": name, "snr_db": snr_db}
                for column, values in further_columns.items():
                    snr_cells[column] = _none_if_nan(values[e, s])
                if detecting[e]:
                    snr_cells |= _rate_cells("false_alarm", tally["false_alarm"][e, s])
                unconverged = ~tally["converged"][e, s]
                if not tally["hit"].size:  # noise alone
                    yield snr_cells | {"failures": int(unconverged.sum())}

                for k in range(tally["hit"].shape[3]):
                    errors = tally["errors"][e, s, :, k]
                    hit = tally["hit"][e, s, :, k]
                    failed = unconverged | np.isinf(errors[:, 0])
                    target_cells = snr_cells | {"target": k, "failures": int(failed.sum())}
                    # A detector's RMSE is over its hits, and any other estimator's is over all trials.
                    scored = np.ones(len(hit), bool)
                    if detecting[e]:
                        target_cells |= _rate_cells("detection", hit)
                        if hit.any():
                            scored = hit

                    for axis, coordinate in enumerate(self.measured):
                        inliers = errors[hit, axis]
                        cells = _error_cells(inliers if detecting[e] else errors[:, axis], inliers)
                        if coordinate.name not in known:
                            index = _BoundIndex(knowns.index(known), s, k, true_axes[axis])
                            cells |= self._bound_cells(index, errors[:, axis], scored, cells.get("rmse"))
                            cells |= self._misspecified_cells(name, index, axis)
                        cells["edge_rate"] = _none_if_nan(edge_rates[e, s, k, axis])
                        yield target_cells | cells | {"parameter": coordinate.name, "unit": coordinate.unit}

    def _misspecified_cells(self, name: str, index: _BoundIndex, axis: int) -> Cells:
        """Return the misspecified bound of a row of the estimator called `name`, if its model is wrong.

        `axis` counts among the coordinates that the receiver measures.
        """
        if name not in self.floors:
            return {}
        cells: Cells = {"mismatched": True}
        floor = self.floors[name]
        if floor is not None:
            squared_bias = floor.squared_biases[index.target, axis]
            variance = floor.variances[index.target, axis] * 10 ** (-self.job.snr_db[index.snr] / 10)
            cells["misspecified_rmse"] = sqrt(squared_bias + variance)
            cells["error_floor"] = sqrt(squared_bias)
        return cells

    def _bound_cells(self, index: _BoundIndex, errors: Array, scored: Array, rmse: float | None) -> Cells:
        """Return the bounds of one row, and how its `rmse` and its `errors` in all trials compare with them.

        A per-frame bound covers the trials that are `scored` in the RMSE, which for a detector are its hits.
        """
        cells, trial_variances = self._known_data_cells(index, scored)
        cells |= self._ziv_zakai_cells(index)
        if self.job.data == "known":
            bound = cells["frame_crb"]
        elif self.unknown_data is not None:
            trial_variances = self.unknown_data.per_trial[:, *index]
            variance = self.unknown_data.mean.values[index]
            first_scored = scored[: len(trial_variances)]  # this bound is that of the first trials
            if first_scored.any() and not first_scored.all():
                variance = trial_variances[first_scored].mean()
            bound = sqrt(variance)
            cells["unknown_data_crb"] = bound
        else:
            return cells

        if rmse is not None and 0 < bound < np.inf:
            if len(trial_variances) > 1:  # a single variance stands for every trial
                errors = errors[: len(trial_variances)]
            normalised = errors / np.sqrt(trial_variances)
            cells["ratio"] = rmse / bound
            cells["normalised_errors"] = normalised if self.by_trial or self.job.data == "unknown" else None
            cells["normalised_rmse"] = _rms(normalised[~np.isnan(normalised)])
        return cells

    def _known_data_cells(self, index: _BoundIndex, scored: Array) -> tuple[Cells, Array]:
        """Return a row's root CRBs with known data, and the CRB of each trial, shaped (trials,)."""
        known, s, k, axis = index
        if "in_clutter" in self.tally.fields:
            trial_variances = self.tally["in_clutter"][s, known, :, k, axis]
            return {"frame_crb": sqrt(trial_variances[scored].mean())}, trial_variances
        noise_level = 10 ** (-self.job.snr_db[s] / 20)
        trial_variances = self.tally["variances"][known, :, k, axis] * noise_level**2
        if scored.all():
            frame_crb = sqrt(self.per_frame[known, k, axis]) * noise_level
        else:
            frame_crb = sqrt(trial_variances[scored].mean())
        averaged_crb = sqrt(self.averaged.values[known, k, axis]) * noise_level
        return {"frame_crb": frame_crb, "averaged_crb": averaged_crb}, trial_variances

    def _ziv_zakai_cells(self, index: _BoundIndex) -> Cells:
        """Return a row's Ziv-Zakai bound and threshold SNR, if it has them."""
        name = self.coordinates[index.axis].name
        stds = getattr(self.ziv_zakai, f"{name}_std", None)
        if stds is None:
            return {}
        threshold_db = getattr(self.ziv_zakai, f"{name}_threshold_db") - self._above_reference_db
        return {"ziv_zakai": float(stds[index.snr]), "threshold_snr_db": float(threshold_db)}


def _none_if_nan(value: float) -> float | None:
    """Return `value` as a Python number, or None if it is NaN."""
    return None if isnan(value) else np.asarray(value).item()


def _rms(values: Array) -> float | None:
    return rmse_interval(values)[0] if len(values) else None


def _error_cells(errors: Array, inliers: Array) -> Cells:
    """Return the statistics of `errors`. The `inliers` are those of them that belong to hits."""
    if not len(errors):
        return {"errors": errors}
    rmse, low, high = rmse_interval(errors)
    return {
        "rmse": rmse,
        "rmse_low": low,
        "rmse_high": high,
        "errors": errors,
        "bias": float(errors.mean()) if rmse < np.inf else None,
        "outlier_rate": (len(errors) - len(inliers)) / len(errors),
        "inlier_rmse": rmse if len(inliers) == len(errors) else _rms(inliers),
    }


def _rate_cells(name: str, events: Array) -> Cells:
    """Return the share of the trials in which `events` is true, and its confidence interval."""
    rate, low, high = rate_interval(float(events.mean()), len(events))
    return {f"{name}_rate": rate, f"{name}_low": low, f"{name}_high": high}
