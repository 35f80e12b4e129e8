"""The bounds that no single frame gives, as means over a scene that may vary.

A random scene has no single CRB, so a study reports the mean over its draws. Each mean is sampled until its
standard error is small, or until a limit on the work is reached. The mean can also diverge, when targets fade
or coincide. That shows as a few draws that dominate the sum, and sampling then stops early.
"""

from typing import NamedTuple

import numpy as np

from bounds._core import (
    PathSet,
    average_gram,
    unknown_data_blocks,
    unknown_data_variances,
    variances_from_grams,
)
from scenarios._study.blocks import Span
from scenarios._study.trials import Job, Known
from waveforms import UniformTargets
from waveforms._core import Array, Draw, LinkModel, Mean, Sampler, batches, model_of, tracked

FIRST_SCENES = 50  # the number of scenes that show whether a bound varies
_SETTLED = 0.003  # the standard error of a root CRB, relative to it, at which sampling stops
_WORK = 2**31  # for the unknown-data bound of a varying scene: scenes × blocks × (a block's side)³
# A mean is dominated by a few samples if the largest 5% of them make up more than 40% of their sum.
_FEW_SHARE = 0.05
_DOMINANT_SHARE = 0.4


def _of_roots(mean: Array) -> Array:
    """Return the scale that turns the error of a mean variance into the relative error of its root."""
    return 2 * mean


def _mean(samples: Array) -> Mean:
    return Mean.of(samples, len(samples), _of_roots)


def _all_equal(places: Array) -> bool:
    """Return whether all the scenes on the first axis have the same `places`, which may be infinite."""
    return bool(np.all(places == places[0]))


def known_data_variances(model: LinkModel, grams: Array, draw: Draw, knowns: list[Known]) -> Array:
    """Return the known-data CRB at 0 dB in each of the scenes `draw`, in SI: (knowns, scenes, K, D)."""
    if not draw.gains.size:
        return np.empty((len(knowns), len(draw.gains), *draw.places.shape[1:]))
    coords = model.units.to_working(draw.places)
    relative_noise = (draw.reference / np.abs(draw.gains[:, 0])) ** 2  # over the first target's power
    variances = [variances_from_grams(model, grams, coords, draw.gains, known) for known in knowns]
    return np.array(variances) * relative_noise[:, None, None]


def dominated_by_few(samples: Array) -> bool:
    """Return whether a few of the `samples`, on the first axis, make up much of any finite mean."""
    n_few = int(_FEW_SHARE * len(samples))
    if not n_few:
        return False
    largest = np.partition(samples, -n_few, axis=0)[-n_few:]
    return bool(np.any(largest.sum(axis=0) > _DOMINANT_SHARE * samples.sum(axis=0)))


def averaged_bound(job: Job, first_scenes: Draw, *, rough: bool) -> Mean:
    """Return the CRB at 0 dB from the information averaged over symbols, shaped (knowns, K, D).

    The study's `first_scenes`, before fluctuation, serve if they agree or if a `rough` mean is enough.
    Otherwise ever more are taken, until the mean settles or plainly will not. A target's bound goes as 1/|its
    gain|² whatever the others' magnitudes, so fluctuation is one exact factor.
    """
    model = model_of(job.link)
    sampler = job.sampler
    n_targets = first_scenes.gains.shape[1]
    if not n_targets:
        return Mean(np.empty((len(job.knowns), *first_scenes.places.shape[1:])), 0.0, 0)
    fixed_places = _all_equal(first_scenes.places)
    if not fixed_places and model.waveform.frame_size > 1024:  # each scene needs a costly Gram matrix
        first_scenes = first_scenes.part(slice(8))
    grams = _Grams(job, model)
    mean = _mean(grams.bounds(first_scenes))
    fading_loss = sampler.mean_loss
    max_scenes = _max_scenes(job, n_targets, fixed_places)
    may_diverge = not fixed_places or callable(sampler.targets)

    def enough(samples: Array) -> bool:
        if len(samples) >= max_scenes:
            return True
        return len(samples) >= 512 and may_diverge and dominated_by_few(samples)

    if mean.error > _SETTLED and np.isfinite(fading_loss).any() and not rough:
        mean = sampler.mean(
            grams.bounds, model.names, job.seed, error=_SETTLED, enough=enough, scale=_of_roots, least=256
        )
    diverges = targets_collide(sampler, first_scenes) and mean.error > _SETTLED
    factors = np.reshape(np.inf if diverges else fading_loss, (-1, 1))
    values = np.where(mean.values > 0, factors, 0) * mean.values  # a known coordinate's bound stays 0
    error = mean.error if np.isfinite(factors).any() else 0.0
    return Mean(values, error, mean.draws)


def targets_collide(sampler: Sampler, scenes: Draw) -> bool:
    """Return whether the targets come close so often that their mean bound diverges.

    In a plane, two targets come r apart with a density that falls no faster than their bound, 1/r², grows.
    """
    scene = sampler.scene
    n_targets = scenes.gains.shape[1]
    n_drawn_axes = int(np.count_nonzero((scenes.places != scenes.places[0, 0]).any(axis=(0, 1))))
    return isinstance(scene, UniformTargets) and not scene.separation and n_targets > 1 and n_drawn_axes <= 2


def _max_scenes(job: Job, n_targets: int, fixed_places: bool) -> float:
    """Return the number of scenes whose bounds take some seconds.

    Scenes with `fixed_places` need one Gram matrix for all, and symbols of even power have a closed form for
    it.
    """
    moments = model_of(job.link).streams.moments(job.source)
    even_power = moments is not None and not np.ptp(moments[1])
    if fixed_places:
        work_per_scene = 32 * n_targets**2
    else:
        work_per_scene = job.link.waveform.frame_size * n_targets * (1 if even_power else 8)
    return float(np.clip(2**22 / work_per_scene, 256, 2**14))


class _Grams:
    """Averaged Gram matrices of one job. The last is kept, since often only the gains vary."""

    def __init__(self, job: Job, model: LinkModel) -> None:
        self.job = job
        self.model = model
        self.last: dict[bytes, Array] = {}

    def _at(self, coords: Array) -> Array:
        key = coords.tobytes()
        if key not in self.last:
            self.last = {key: average_gram(self.model, self.job.source, coords, self.job.seed).mean}
        return self.last[key]

    def bounds(self, draw: Draw) -> Array:
        """Return each scene's averaged CRB at 0 dB, shaped (scenes, knowns, K, D)."""
        knowns = self.job.knowns
        variances = []
        for batch in tracked(batches(len(draw.gains), 16 * draw.places[0].size ** 2, 2**16), "bound"):
            scenes = draw.part(batch)
            scene_coords = self.model.units.to_working(scenes.places)
            grams = np.array([self._at(coords) for coords in tracked(scene_coords, "scene")])
            variances.append(known_data_variances(self.model, grams, scenes, knowns).swapaxes(0, 1))
        return np.concatenate(variances)


class UnknownData(NamedTuple):
    """The unknown-data CRB of the study's first trials, in SI.

    Attributes
    ----------
    per_trial : ndarray, shape (trials or 1, knowns, SNRs, K, D)
        The bound in each of those trials. The first axis has length 1 if the mean stands for every trial.
    mean : Mean
        Their mean, shaped (knowns, SNRs, K, D).
    """

    per_trial: Array
    mean: Mean


def unknown_data_bound(job: Job, spans: list[Span]) -> UnknownData:
    """Return the CRB with unknown data in the study's own trials.

    It takes one trial if the scene is fixed, and the first few if those agree. Otherwise it takes as many as
    the frame's size allows.
    """
    model = model_of(job.link)
    snr = 10 ** (np.array(job.snr_db) / 10)
    knowns = job.knowns
    max_trials = _max_unknown_data_trials(job, snr)
    places, gains = _first_trials(job, spans, max(max_trials, FIRST_SCENES))
    trials = range(min(max_trials, len(gains)))

    def bound(trial: int) -> tuple[Array, float]:
        """Return one trial's variances, and the relative standard error of their roots."""
        scene = PathSet(model.units.to_working(places[trial]), gains[trial], snr * abs(gains[trial, 0]) ** 2)
        return unknown_data_variances(job.link, job.source, scene, list(knowns), job.seed + trial)

    fixed_scene = _all_equal(places) and np.abs(gains / gains[0] - 1).max() < 1e-9
    if fixed_scene:
        variances, error = bound(0)
        return UnknownData(variances[None], Mean(variances, error, 1))
    per_trial = [bound(trial)[0] for trial in tracked(trials[:FIRST_SCENES], "bound")]
    mean = _mean(np.array(per_trial))
    if mean.error <= _SETTLED and len(per_trial) < len(gains):
        return UnknownData(mean.values[None], mean)
    per_trial += [bound(trial)[0] for trial in tracked(trials[FIRST_SCENES:], "bound")]
    return UnknownData(np.array(per_trial), _mean(np.array(per_trial)))


def _max_unknown_data_trials(job: Job, snr: Array) -> int:
    """Return how many trials' unknown-data bounds fit in `_WORK`, but at least 8."""
    model = model_of(job.link)
    first = job.targets(0, 1)
    scene = PathSet(model.units.to_working(first.places[0]), first.gains[0], snr)
    n_blocks = unknown_data_blocks(job.link, job.source, scene)
    block_side = max(model.sent_size // n_blocks, 80)  # a smaller block is counted as one of this size
    return max(int(_WORK // (n_blocks * block_side**3)), 8)


def _first_trials(job: Job, spans: list[Span], n_trials: int) -> tuple[Array, Array]:
    """Return the places (trials, K, D) and the gains (trials, K) in the blocks of the first `n_trials`.

    The bound depends only on the gains over the noise, and not on a phase that they share. So the gains are
    relative to the reference, and are turned so that the first is real.
    """
    draws = [job.targets(*span) for span in spans if span.start < n_trials]
    places = [np.broadcast_to(draw.places, (len(draw.gains), *draw.places.shape[1:])) for draw in draws]
    gains = np.concatenate([draw.gains / draw.reference[:, None] for draw in draws])
    gains *= np.abs(gains[:, :1]) / gains[:, :1]
    return np.concatenate(places), gains
