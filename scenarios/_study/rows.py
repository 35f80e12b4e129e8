"""From the trials of one link to its rows of results."""

from collections.abc import Iterator
from math import isnan, log10, sqrt

import numpy as np

from bounds import ZivZakaiBound, ziv_zakai
from scenarios._results.intervals import rate_interval, rmse_interval
from scenarios._study.blocks import Tally
from scenarios._study.floors import Floor, floor_of
from scenarios._study.scene_bounds import FIRST_SCENES, UnknownData, averaged_bound, unknown_data_bound
from scenarios._study.trials import Cells, Job, known_to, window_of
from waveforms import UniformTargets
from waveforms._core import Array, model_of


class Summary:
    """A finished `Tally` beside its bounds.

    Attributes
    ----------
    coordinates, measured : those of the true link, and those of them that the receiver measures.
    scenes : the study's first scenes, before any fluctuation.
    per_frame : the mean of the trials' known-data CRBs at 0 dB, (knowns, K, D).
    floors : by estimator whose model is wrong, its misspecified bound, if that could be had.
    by_trial : as for `Accuracy`.
    missing : for each bound that could not be had, why; and what limits one.
    """

    def __init__(self, job: Job, tally: Tally, *, by_trial: bool) -> None:
        self.by_trial = by_trial
        self.tally, self.job, self.missing = tally, job, list[str]()
        self.coordinates = model_of(self.job.link).coordinates
        self.measured = model_of(self.job.assumed).coordinates
        self.scenes = self.job.steady(0, FIRST_SCENES)
        self.per_frame, self.averaged = (
            tally["variances"].mean(axis=1),
            averaged_bound(self.job, self.scenes, rough=by_trial),
        )
        self.ziv_zakai, self.unknown = self._ziv_zakai(), self._unknown()
        self.floors = self._floors()

    @property
    def _above_reference(self) -> float:
        """The first target's SNR less the stated one, in dB."""
        return round(20 * log10(abs(self.scenes.gains[0, 0]) / self.scenes.reference[0]), 12)

    def _ziv_zakai(self) -> ZivZakaiBound | None:
        job, scene = self.job, self.job.sampler.targets
        if not isinstance(scene, UniformTargets) or scene is not job.sampler.scene or len(scene.gains) > 1:
            return None
        if self.by_trial:
            return None
        if job.sampler.fluctuation != "steady":
            self.missing.append("no Ziv-Zakai bound. It is that of a steady target.")
            return None
        snr_db = np.array(job.snr_db) + self._above_reference
        try:
            return ziv_zakai(job.link, scene.window, snr_db=snr_db, symbols=job.source, seed=job.seed)
        except ValueError as error:
            self.missing.append(f"no Ziv-Zakai bound. {error}")
            return None

    def _unknown(self) -> UnknownData | None:
        if self.job.data == "known" or not self.scenes.gains.size:
            return None
        try:
            return unknown_data_bound(self.job, self.tally.spans)
        except ValueError as error:
            self.missing.append(f"no unknown-data bound, and so no ratio. {error}")
            return None

    def _floors(self) -> dict[str, Floor | None]:
        job, found, shared = self.job, dict[str, Floor | None](), list[tuple[object, Floor | None]]()
        for name, estimator in job.estimators.items():
            key = job.assumed_by(estimator), window_of(estimator)
            if key[0] == job.link or not self.scenes.gains.size:
                continue
            if all(key != other for other, _ in shared):
                try:
                    shared.append((key, floor := floor_of(job, estimator, self.tally.spans)))
                    self.missing += floor.notes
                except ValueError as error:
                    shared.append((key, None))
                    self.missing.append(f"no misspecified bound. {error}")
            found[name] = next(each for other, each in shared if key == other)
        return found

    def rows(self) -> Iterator[Cells]:
        """One for each estimator, SNR, target and coordinate."""
        tally, job, knowns = self.tally, self.job, self.job.knowns
        edge_rates, detecting = tally["edges"] / tally.trials, tally["detecting"]
        further = {name: each for score in job.scores for name, each in score.columns(job, tally).items()}
        for e, (name, estimator) in enumerate(job.estimators.items()):
            known = known_to(estimator, job.assumed)
            for s, snr_db in enumerate(job.snr_db):
                base: Cells = {"estimator": name, "snr_db": snr_db}
                base |= {column: _told(values[e, s]) for column, values in further.items()}
                base |= _rate("false_alarm", tally["false_alarm"][e, s]) if detecting[e] else {}
                if not tally["hit"].size:
                    yield base | {"failures": int((~tally["converged"][e, s]).sum())}
                for k in range(tally["hit"].shape[3]):
                    errors, hit = tally["errors"][e, s, :, k], tally["hit"][e, s, :, k]
                    own: Cells = base | {"target": k}
                    own |= {"failures": int((~tally["converged"][e, s] | np.isinf(errors[:, 0])).sum())}
                    own |= _rate("detection", hit) if detecting[e] else {}
                    for axis, each in enumerate(self.measured):
                        cells = _error_figures(errors[hit if detecting[e] else ..., axis], errors[hit, axis])
                        if each.name not in known:
                            scored = hit if detecting[e] and hit.any() else np.ones(len(hit), bool)
                            place = knowns.index(known), s, k, axis
                            cells |= self._bounds(errors[:, axis], scored, cells, *place)
                            cells |= self._misspecified(name, snr_db, k, axis)
                        cells["edge_rate"] = _told(edge_rates[e, s, k, axis])
                        yield own | cells | {"parameter": each.name, "unit": each.unit}

    def _misspecified(self, name: str, snr_db: float, k: int, axis: int) -> Cells:
        cells: Cells = {"mismatched": True} if name in self.floors else {}
        if (floor := self.floors.get(name)) is not None:
            square, variance = floor.squares[k, axis], floor.variances[k, axis] * 10 ** (-snr_db / 10)
            cells |= {"misspecified_rmse": sqrt(square + variance), "error_floor": sqrt(square)}
        return cells

    def _bounds(
        self, errors: Array, scored: Array, figures: Cells, known: int, s: int, k: int, axis: int
    ) -> Cells:
        """The bounds of one row, and how its `errors` in all trials compare with them.

        A per-frame bound covers the trials that are `scored` in the RMSE, which for a detector are its hits.
        """
        level = 10 ** (-self.job.snr_db[s] / 20)
        name, each = self.coordinates[axis].name, self.tally["variances"][known, :, k, axis] * level**2
        cells: Cells = {"frame_crb": sqrt(self.per_frame[known, k, axis]) * level}
        if "in_clutter" in self.tally.fields:
            each = self.tally["in_clutter"][s, known, :, k, axis]
        else:
            cells["averaged_crb"] = sqrt(self.averaged.values[known, k, axis]) * level
        if "in_clutter" in self.tally.fields or not scored.all():
            cells["frame_crb"] = sqrt(each[scored].mean())
        if (stds := getattr(self.ziv_zakai, f"{name}_std", None)) is not None:
            threshold = getattr(self.ziv_zakai, f"{name}_threshold_db") - self._above_reference
            cells |= {"ziv_zakai": float(stds[s]), "threshold_snr_db": float(threshold)}
        if self.job.data == "known":
            bound = cells["frame_crb"]
        elif self.unknown is not None:
            each, variance = (
                self.unknown.each[:, known, s, k, axis],
                self.unknown.mean.values[known, s, k, axis],
            )
            among = scored[: len(each)]  # this bound is that of the first trials
            if among.any() and not among.all():
                variance = each[among].mean()
            bound = cells["unknown_data_crb"] = sqrt(variance)
        else:
            return cells
        if "rmse" in figures and 0 < bound < np.inf:
            normalised = (errors if len(each) == 1 else errors[: len(each)]) / np.sqrt(each)
            cells |= {
                "ratio": figures["rmse"] / bound,
                "normalised_errors": normalised if self.by_trial or self.job.data == "unknown" else None,
                "normalised_rmse": _rms(normalised[~np.isnan(normalised)]),
            }
        return cells


def _told(value: float) -> float | None:
    return None if isnan(value) else np.asarray(value).item()


def _rms(values: Array) -> float | None:
    return rmse_interval(values)[0] if len(values) else None


def _error_figures(errors: Array, inliers: Array) -> Cells:
    if not len(errors):
        return {"errors": errors}
    figures = dict(zip(("rmse", "rmse_low", "rmse_high"), rmse_interval(errors), strict=True))
    return figures | {
        "errors": errors,
        "bias": float(errors.mean()) if figures["rmse"] < np.inf else None,
        "outlier_rate": (len(errors) - len(inliers)) / len(errors),
        "inlier_rmse": figures["rmse"] if len(inliers) == len(errors) else _rms(inliers),
    }


def _rate(name: str, events: Array) -> Cells:
    names = (f"{name}_rate", f"{name}_low", f"{name}_high")
    return dict(zip(names, rate_interval(float(events.mean()), len(events)), strict=True))
