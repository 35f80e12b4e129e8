"""How far the channel built from an estimator's targets is from the true one.

The measure is the normalised mean squared error (NMSE) ‖Ĥ − H‖²/‖H‖², in the Frobenius norm. Forming the
matrices would cost too much for long frames, so both norms are estimated from random probes. Each probe holds
random phases on a comb of symbols, and the combs cover the frame once. The total energy of their echoes then
has the squared norm as its mean. With up to 32 symbols each comb is a single symbol, and the result is exact.
"""

import attrs
import numpy as np

from scenarios._study.blocks import Field, Tally
from scenarios._study.estimating import Estimates
from scenarios._study.trials import PROBES, Job, Score, Trials
from waveforms._core import Array, batches, cis, energy, model_of

_PROBED_VALUES = 1024  # in all the probes of a trial, which limits their cost; a longer frame gets one probe


@attrs.frozen
class ChannelError(Score):
    """The NMSE of the channel, with unknown data, for an estimator that gives gains."""

    def fields(self, job: Job) -> dict[str, Field]:
        return {"channel_errors": Field((len(job.estimators), len(job.snr_db)))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        totals = [_summed_nmse(job, trials, by_snr) for by_snr in trials.estimates.values()]
        return {"channel_errors": np.array(totals)}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        return {"channel_nmse": tally["channel_errors"] / tally.trials}


def _summed_nmse(job: Job, trials: Trials, by_snr: list[Estimates]) -> Array:
    """Return one estimator's NMSE, summed over the trials, shaped (SNRs,). It is NaN where there is none."""
    model = model_of(job.link)
    assumed_model = model_of(job.assumed)
    draw = trials.draw
    totals = np.full(len(by_snr), np.nan)
    if job.data == "known" or not draw.gains.size:
        return totals
    paths_by_snr = {
        s: estimates.paths(assumed_model) for s, estimates in enumerate(by_snr) if estimates.gains is not None
    }
    if not paths_by_snr:
        return totals
    totals[list(paths_by_snr)] = 0

    rng = job.rng(trials.start, PROBES)
    size = model.sent_size
    n_trials = len(draw.gains)
    n_probes = int(np.clip(_PROBED_VALUES // size, 1, size))
    combs = np.arange(size) % n_probes == np.arange(n_probes)[:, None]
    true_coords = np.broadcast_to(model.units.to_working(draw.places), (n_trials, *draw.places.shape[1:]))
    for batch in batches(n_trials, n_probes * max(size, model.size), 2**16):
        trial_of_probe = np.repeat(np.arange(n_trials)[batch], n_probes)
        phases = cis(rng.random((batch.stop - batch.start, 1, size)))
        probes = (phases * combs).reshape(-1, size)
        echoes = model.echoes(probes)
        true_echo = echoes.superpose(true_coords[trial_of_probe], draw.gains[trial_of_probe])
        assumed_echoes = echoes
        if job.assumed is not job.link:  # the two channels may work in different bases
            assumed_echoes = assumed_model.echoes(probes)
            true_echo = assumed_echoes.project(echoes.restore(true_echo))
        true_energy = energy(true_echo).reshape(-1, n_probes).sum(axis=1)
        for s, (coords, gains) in paths_by_snr.items():
            error = assumed_echoes.superpose(coords[trial_of_probe], gains[trial_of_probe]) - true_echo
            error_energy = energy(error).reshape(-1, n_probes).sum(axis=1)
            nmse = np.full(len(true_energy), np.inf)
            np.divide(error_energy, true_energy, out=nmse, where=true_energy > 0)
            totals[s] += nmse.sum()
    return totals
