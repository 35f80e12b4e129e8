"""How far the channel built from an estimator's targets is from the true one."""

import attrs
import numpy as np

from scenarios._study.blocks import Field, Tally
from scenarios._study.estimating import Estimates
from scenarios._study.trials import PROBES, Job, Score, Trials
from waveforms._core import Array, batches, cis, energy, model_of

_PROBED = 1024  # values a trial


@attrs.frozen
class ChannelError(Score):
    """‖Ĥ − H‖²/‖H‖², with unknown data, for an estimator that gives gains.

    No matrix is formed. Each probe holds random phases on a comb, and the combs cover the frame once,
    so their echoes' energy has the squared norm as its mean. With up to 32 symbols it is exact.
    """

    def fields(self, job: Job) -> dict[str, Field]:
        return {"channel_errors": Field((len(job.estimators), len(job.snr_db)))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        return {"channel_errors": np.array([_summed(job, trials, each) for each in trials.found.values()])}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        return {"channel_nmse": tally["channel_errors"] / tally.trials}


def _summed(job: Job, trials: Trials, found: list[Estimates]) -> Array:
    """Over the trials, for each of `found`."""
    model, assumed, draw, totals = (
        model_of(job.link),
        model_of(job.assumed),
        trials.draw,
        np.full(len(found), np.nan),
    )
    if job.data == "known" or not draw.gains.size:
        return totals
    paths = {k: each.paths(assumed) for k, each in enumerate(found) if each.gains is not None}
    totals[list(paths)], rng, size, frames = (
        0,
        job.rng(trials.start, PROBES),
        model.sent_size,
        len(draw.gains),
    )
    count = int(np.clip(_PROBED // size, 1, size))
    combs = np.arange(size) % count == np.arange(count)[:, None]
    coords = np.broadcast_to(model.units.to_working(draw.places), (frames, *draw.places.shape[1:]))
    for part in batches(frames * bool(paths), count * max(size, model.size), 2**16):
        rows = np.repeat(np.arange(frames)[part], count)
        probes = (cis(rng.random((part.stop - part.start, 1, size))) * combs).reshape(-1, size)
        echoes = believed = model.echoes(probes)
        true = echoes.superpose(coords[rows], draw.gains[rows])
        if job.assumed is not job.link:
            believed = assumed.echoes(probes)
            true = believed.project(echoes.restore(true))
        norms = energy(true).reshape(-1, count).sum(axis=1)
        for k, (where, gains) in paths.items():
            wrong = energy(believed.superpose(where[rows], gains[rows]) - true).reshape(-1, count).sum(axis=1)
            totals[k] += np.divide(wrong, norms, out=np.full(len(norms), np.inf), where=norms > 0).sum()
    return totals
