"""The bounds that no single frame gives, as means over a scene that may vary."""

from typing import NamedTuple

import numpy as np

from bounds._core import (
    PathSet,
    average_gram,
    position_variances,
    unknown_data_blocks,
    unknown_data_variances,
)
from scenarios._study.blocks import Span
from scenarios._study.trials import Job, Known
from waveforms import UniformTargets
from waveforms._core import Array, Draw, LinkModel, Mean, batches, model_of, tracked

FIRST_SCENES = 50
_SETTLED = 0.003  # the standard error of a root CRB, relative to it, at which sampling stops
_WORK = 2**31  # for the unknown-data bound of a varying scene: scenes × blocks × (a block's side)³
_OWNERS, _OWNED = 0.05, 0.4  # "a few" values, and the share of their sum that is too much for those


def _of_roots(mean: Array) -> Array:
    """The scale that turns the error of a mean variance into the relative error of its root."""
    return 2 * mean


def _mean(samples: Array) -> Mean:
    return Mean.of(samples, len(samples), _of_roots)


def variances(model: LinkModel, grams: Array, draw: Draw, knowns: list[Known]) -> Array:
    """The known-data CRB at 0 dB in each of the scenes `draw`, (knowns, scenes, K, D)."""
    if not draw.gains.size:
        return np.empty((len(knowns), len(draw.gains), *draw.places.shape[1:]))
    coords, noise = model.units.to_working(draw.places), (draw.reference / np.abs(draw.gains[:, 0])) ** 2
    each = [position_variances(model, grams, coords, draw.gains, known) for known in knowns]
    return np.array(each) * noise[:, None, None]


def owned_by_few(samples: Array) -> bool:
    """Whether a few of the `samples`, on the first axis, make up much of any finite mean."""
    few, totals = int(_OWNERS * len(samples)), samples.sum(axis=0)
    if not few:
        return False
    return bool(np.any(np.partition(samples, -few, axis=0)[-few:].sum(axis=0) > _OWNED * totals))


def averaged_bound(job: Job, first: Draw, *, rough: bool) -> Mean:
    """The CRB at 0 dB from the information averaged over symbols, (knowns, K, D).

    The study's `first` scenes, before fluctuation, serve if they agree or if a `rough` mean will do.
    Otherwise ever more are taken, until the mean settles or plainly will not. A target's bound goes as 1/|its
    gain|² whatever the others' magnitudes, so fluctuation is one exact factor.
    """
    model, count = model_of(job.link), first.gains.shape[1]
    if not count:
        return Mean(np.empty((len(job.knowns), *first.places.shape[1:])), 0.0, 0)
    grams, shared = _Grams(job, model), not np.ptp(first.places, axis=0).any()
    first = first.part(slice(None if shared or model.waveform.frame_size <= 1024 else 8))
    mean, sampler, loss = _mean(grams.bounds(first)), job.sampler, job.sampler.mean_loss
    most, may_diverge = _most_scenes(job, count, shared), not shared or callable(sampler.targets)

    def enough(found: Array) -> bool:
        return len(found) >= most or (len(found) >= 512 and may_diverge and owned_by_few(found))

    if mean.error > _SETTLED and np.isfinite(loss).any() and not rough:
        mean = sampler.mean(
            grams.bounds, model.names, job.seed, error=_SETTLED, enough=enough, scale=_of_roots, least=256
        )
    # In a plane, two targets come r apart with a density that falls no faster than their bound, 1/r², grows.
    scene, drawn_axes = sampler.scene, np.count_nonzero(np.ptp(first.places, axis=(0, 1)))
    colliding = isinstance(scene, UniformTargets) and not scene.separation and count > 1 and drawn_axes <= 2
    loss = np.reshape(np.inf if colliding and mean.error > _SETTLED else loss, (-1, 1))
    values = np.where(mean.values > 0, loss, 0) * mean.values
    return Mean(values, mean.error * np.isfinite(loss).any(), mean.draws)


def _most_scenes(job: Job, count: int, shared: bool) -> float:
    """What takes some seconds. Scenes with `shared` places need one Gram matrix for all, and symbols of
    even power have a closed form for it."""
    waveform, moments = job.link.waveform, model_of(job.link).streams.moments(job.source)
    even = moments is not None and not np.ptp(moments[1])
    work = 32 * count**2 if shared else waveform.frame_size * count * (1 if even else 8)
    return float(np.clip(2**22 / work, 256, 2**14))


class _Grams:
    """Averaged Gram matrices of one job. The last is kept, since often only the gains vary."""

    def __init__(self, job: Job, model: LinkModel) -> None:
        self.job, self.model, self.last = job, model, dict[bytes, Array]()

    def _at(self, coords: Array) -> Array:
        if (key := coords.tobytes()) not in self.last:
            self.last = {key: average_gram(self.model, self.job.source, coords, self.job.seed).mean}
        return self.last[key]

    def bounds(self, draw: Draw) -> Array:
        """Each scene's averaged CRB at 0 dB, (scenes, knowns, K, D)."""
        found, knowns = [], self.job.knowns
        for part in tracked(batches(len(draw.gains), 16 * draw.places[0].size ** 2, 2**16), "bound"):
            own = draw.part(part)
            grams = [self._at(each) for each in tracked(self.model.units.to_working(own.places), "scene")]
            found.append(variances(self.model, np.array(grams), own, knowns).swapaxes(0, 1))
        return np.concatenate(found)


class UnknownData(NamedTuple):
    """The unknown-data CRB of the study's first trials, and their `mean` (knowns, SNRs, K, D).

    `each` has a first axis of those trials, or of 1 if the mean stands for every trial.
    """

    each: Array
    mean: Mean


def unknown_data_bound(job: Job, spans: list[Span]) -> UnknownData:
    """The bound in the study's own trials: in one if the scene is fixed, in a few if those agree, and
    otherwise in as many as the frame's size allows."""
    model, snr, knowns = model_of(job.link), 10 ** (np.array(job.snr_db) / 10), job.knowns
    first = job.targets(0, 1)
    blocks = unknown_data_blocks(
        job.link, job.source, PathSet(model.units.to_working(first.places[0]), first.gains[0], snr)
    )
    most = int(np.clip(_WORK // (blocks * max(model.sent_size // blocks, 80) ** 3), 8, None))
    draws = [job.targets(*span) for span in spans if span.start < max(most, FIRST_SCENES)]
    places = np.concatenate([np.broadcast_to(d.places, (len(d.gains), *d.places.shape[1:])) for d in draws])
    # Only the gains over the noise count, and not a phase that they share.
    gains = np.concatenate([each.gains / each.reference[:, None] for each in draws])
    gains *= np.abs(gains[:, :1]) / gains[:, :1]
    trials = range(min(most, len(gains)))

    def bound(k: int) -> tuple[Array, float]:
        scene = PathSet(model.units.to_working(places[k]), gains[k], snr * abs(gains[k, 0]) ** 2)
        return unknown_data_variances(job.link, job.source, scene, list(knowns), job.seed + k)

    if not np.ptp(places, axis=0).any() and np.abs(gains / gains[0] - 1).max() < 1e-9:
        only, error = bound(0)
        return UnknownData(only[None], Mean(only, error, 1))
    each = [bound(k)[0] for k in tracked(trials[:FIRST_SCENES], "bound")]
    mean = _mean(np.array(each))
    if mean.error <= _SETTLED and len(each) < len(gains):
        return UnknownData(mean.values[None], mean)
    each += [bound(k)[0] for k in tracked(trials[FIRST_SCENES:], "bound")]
    return UnknownData(np.array(each), _mean(np.array(each)))
