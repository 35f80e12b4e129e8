"""The rate that an LMMSE receiver gets with the channel that an estimator found.

The rate is measured, so it needs no model of the estimator's error. After each trial, further frames of
Gaussian data pass the true channel, and are equalised with the estimated one. A symbol whose mean squared
error is MSE has the SINR 1/MSE − 1, and the rate is what the data carry at those SINRs.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy.special import digamma

from bounds._core import Receiver
from scenarios._study.blocks import Field, Tally
from scenarios._study.trials import FRESH, Job, Score, Trials
from waveforms import Constellation
from waveforms._core import (
    Array,
    DataOperator,
    Factored,
    Iterative,
    Solvers,
    complex_normal,
    model_of,
    power,
    signal_path,
    simulate,
)

_FACTORED = 512  # symbols: up to here, matrices are quicker than conjugate gradients
_MAX_MSE = 1e6  # keeps the sums finite if an estimated channel is far off


@attrs.frozen
class SimulatedRate(Score):
    """The rate in bits per sample, for the `alphabet`, or for Gaussian data if that is None.

    In a fixed scene each symbol's MSE is its mean over all trials. In a random one the rate is the mean of
    the trials' own rates. The further frames meet the trial's own phase noise, which is part of the channel
    that was estimated.

    Its arrays are sums over the trials: "bits" per frame, shaped (estimators, SNRs), and each symbol's MSE in
    "symbol_errors", shaped (estimators, SNRs, symbols). They are NaN for an estimator that gives no gains.
    """

    alphabet: Constellation | None = None

    @property
    def identifies_trials(self) -> bool:
        return self.alphabet is not None

    def fields(self, job: Job) -> dict[str, Field]:
        curves = len(job.estimators), len(job.snr_db)
        return {"bits": Field(curves), "symbol_errors": Field((*curves, model_of(job.link).sent_size))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        model = model_of(job.link)
        assumed_model = model_of(job.assumed)
        pilots, powers = model.streams.moments(job.source) or (np.zeros(0), np.zeros(0))
        is_data = powers > 0
        n_frames = int(np.clip(4096 // model.sent_size, 4, 32))  # about 4096 symbols per trial
        fields = self.fields(job)
        bits = np.zeros(fields["bits"].sized(0))
        summed_mse = np.zeros(fields["symbol_errors"].sized(0))
        by_estimator = list(trials.estimates.values())

        frames = _further_frames(job, trials, pilots, powers, n_frames)
        for trial, (data, received) in enumerate(frames):
            for e, s in np.ndindex(bits.shape):
                estimates = by_estimator[e][s]
                if estimates.gains is None:
                    bits[e, s] = np.nan
                    summed_mse[e, s] = np.nan
                    continue
                coords, gains = estimates.paths(assumed_model)
                operator = DataOperator(assumed_model, coords[trial], gains[trial], powers)
                projected = assumed_model.basis.project(received[s])
                without_pilots = projected - operator.forward(pilots[None], operator.weights)
                equalised = _equalised(operator, without_pilots, trials.levels[s, trial] ** 2)
                mse = np.minimum(power(data[:, is_data] - equalised).mean(axis=0), _MAX_MSE)
                summed_mse[e, s, is_data] += mse
                # The logarithm of a mean of so few Gaussian powers is too low, by a known amount.
                corrected_mse = mse * n_frames / np.exp(digamma(n_frames))
                nats = -np.log(corrected_mse).sum() - self._shortfall(corrected_mse)
                bits[e, s] += max(nats, 0) / np.log(2)
        return {"bits": bits, "symbol_errors": summed_mse}

    def columns(self, job: Job, tally: Tally) -> dict[str, Array]:
        if job.sampler.random:
            bits = tally["bits"] / tally.trials
        else:
            summed_mse = tally["symbol_errors"]
            # A symbol without data has the sum 0. An MSE of 1 makes it carry nothing.
            mse = np.where(summed_mse == 0, 1, np.minimum(summed_mse / tally.trials, 1))
            nats = -np.log(mse).sum(axis=2) - self._shortfall(np.nan_to_num(mse, nan=1))
            bits = nats / np.log(2)
        return {"simulated_rate": bits / job.link.waveform.n_samples}

    def _shortfall(self, mse: Array) -> Array:
        """Return the nats by which the alphabet falls short of Gaussian data, summed over the last axis."""
        sinr = np.maximum(1 / np.maximum(mse, 1e-300) - 1, 0)
        return np.log1p(sinr).sum(axis=-1) - Receiver("lmmse", self.alphabet, real=False).nats(sinr)


def _further_frames(
    job: Job, trials: Trials, pilots: Array, powers: Array, n_frames: int
) -> Iterator[tuple[Array, Array]]:
    """Yield each trial's data, shaped (n_frames, symbols), and what is received: (SNRs, n_frames, size)."""
    rng = job.rng(trials.start, FRESH)
    path = signal_path(job.link)
    draw = trials.draw
    if not any(stage.random for stage in path.impairments):
        for (places, gains, _), levels in zip(draw.by_trial(), trials.levels.T, strict=True):
            data = complex_normal(rng, (n_frames, len(powers))) * (powers > 0)
            coords = path.model.units.to_working(places)[None]
            reception = simulate(path, pilots + data * powers**0.5, coords, gains[None], rng)
            yield data, np.array([reception.received(level) for level in levels])
        return
    # Random impairments repeat only for a whole block, so send one frame of each trial at a time.
    data = complex_normal(rng, (n_frames, len(draw.gains), len(powers))) * (powers > 0)
    coords = path.model.units.to_working(draw.places)
    received = []
    for symbols in pilots + data * powers**0.5:
        reception = simulate(path, symbols, coords, draw.gains, rng, seeds=trials.reception.seeds)
        received.append([reception.received(levels) for levels in trials.levels])
    yield from zip(data.swapaxes(0, 1), np.array(received).swapaxes(0, 2), strict=True)


def _equalised(operator: DataOperator, vectors: Array, noise_power: float) -> Array:
    """Return the LMMSE estimates of the data in the received `vectors`, shaped (frames, data symbols)."""
    used = operator.used
    if Solvers.choose(operator.model, dense_fits=True, dense_is_quick=len(used) <= _FACTORED).iterative:
        return Iterative(operator, noise_power).split(vectors[None])[0][0][:, used]
    columns = operator.apply(np.eye(len(used), dtype=complex)[used])
    return Factored(columns[None], noise_power).split(vectors[None])[0][0]
