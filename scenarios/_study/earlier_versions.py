"""Checkpoints of earlier format versions: which of them still hold, and how they read today.

Versions 1 and 2 judged hits by a cell of one sample and the whole frame, whatever the signal filled. They had
another search for several targets, for unknown data and for frames of a few symbols, and another CFAR and
MUSIC. Version 1 also had another pairing of several targets, `Detector` and `PilotPeak`, and an ML search
that could miss for sparse or uneven signals, and where many peaks rival the highest.
Versions 1 to 3 had another amplifier, gain control, transmitter's IQ imbalance and integral of a phase-noise
table. Their `Detector` counted unknown data as noise, and their simulated rate drew new phase noise.
Versions 1 to 4 had no beam squint, and ignored an array's own `steering`.
A user's class may wrap any of these, so only what is known to be untouched is reused.
"""

import numpy as np

from estimators import (
    CombPeriodogram,
    Detector,
    Estimator,
    MatchedFilter,
    MatchingPursuit,
    MaximumLikelihood,
    Periodogram,
    PilotThreshold,
)
from scenarios._study.misses import UNCHECKED
from scenarios._study.pairing import ONE_CELL
from scenarios._study.trials import Job
from waveforms import (
    AFDM,
    OCDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    BandLimitedChannel,
    CyclicChannel,
    DFTSpreadOFDM,
    FrequencyOffset,
    Gaussian,
    Impairment,
    IQImbalance,
    PhaseNoise,
    SingleCarrier,
)
from waveforms._core import Array, has_own_steering, model_of

_FLAT_WAVEFORMS = (AFDM, OCDM, OFDM, OTFS, DFTSpreadOFDM, SingleCarrier)
_SMOOTH_CHANNELS = (BandLimitedChannel, CyclicChannel)
_FLAT_FROM = 32  # random symbols per frame, from which the signal counts as evenly spread
_LONG_FROM = 15  # symbols per frame: a shorter one may now be searched as a sparse one
# A peak of noise has the chance exp(−x) of reaching x noise powers, and nine must rival the target's.
_CLEAR_PEAK_DB = 20


def still_right(job: Job, version: int) -> bool:
    """Return whether no correction can have changed this job's blocks of that `version`."""
    if not _as_in_version_4(job):
        return False
    if version == 4:
        return True
    if not _as_in_version_3(job):
        return False
    if version == 3:
        return True
    if not np.array_equal(job.cell, model_of(job.link).units.cell):
        return False
    if version == 2:
        return all(_as_in_version_2(estimator, job) for estimator in job.estimators.values())
    if job.targets(0, 1).gains.size > 1:
        return False
    return all(_as_in_version_1(estimator, job) for estimator in job.estimators.values())


def _as_in_version_4(job: Job) -> bool:
    """Return whether the arrays of the true link and of every receiver work as they did in version 4."""
    for link in (job.link, job.assumed, *map(job.assumed_by, job.estimators.values())):
        arrays = [array for array in (link.rx_array, link.tx_array) if array is not None]
        if model_of(link).squints or any(map(has_own_steering, arrays)):
            return False
    return True


def _as_in_version_3(job: Job) -> bool:
    """Return whether the job's impairments and estimators work as they did in version 3."""
    stages = job.link.impairments
    if not all(map(_same_stage, stages)):
        return False
    if stages and "symbol_errors" in job.fields:  # the simulated rate
        return False
    return job.data == "known" or not any(map(_may_estimate_noise, job.estimators.values()))


def _same_stage(stage: Impairment) -> bool:
    if type(stage) is PhaseNoise:
        return stage.spectrum is None
    return type(stage) is FrequencyOffset or (type(stage) is IQImbalance and stage.at_receiver)


def _may_estimate_noise(estimator: Estimator) -> bool:
    if type(estimator) is Detector:
        return estimator.noise_power == "estimated"
    return not type(estimator).__module__.startswith("estimators.")


def _as_in_version_2(estimator: Estimator, job: Job) -> bool:
    """Return whether `estimator` gives what it gave in version 2."""
    if type(estimator) in (MaximumLikelihood, Periodogram, CombPeriodogram):
        return getattr(estimator, "n_targets", 1) == 1 and job.link.waveform.frame_size >= _LONG_FROM
    return type(estimator) in (MatchedFilter, MatchingPursuit, PilotThreshold)


def _as_in_version_1(estimator: Estimator, job: Job) -> bool:
    """Return whether `estimator` gives what it gave in version 1: a search does only for a clear peak."""
    link = job.link
    if type(estimator) is MatchedFilter:
        return True
    if type(estimator) is MaximumLikelihood:
        plain = estimator.n_targets == 1 and estimator.channel is None
        sources: tuple[type, ...] = (PSK, QAM, Gaussian)
    elif type(estimator) is Periodogram:
        plain = True
        sources = (PSK,)  # dividing by any other symbols amplifies the noise
    else:
        return False
    scenes = job.targets(0, _FLAT_FROM)
    size = link.waveform.frame_size
    low, high = model_of(link).units.box(estimator.window)
    coords = model_of(link).units.to_working(scenes.places)
    return bool(
        plain
        and type(job.source) in sources
        and type(link.waveform) in _FLAT_WAVEFORMS
        and type(link.channel) in _SMOOTH_CHANNELS
        and size >= _FLAT_FROM
        and min(job.snr_db) + 10 * np.log10(size) >= _CLEAR_PEAK_DB
        and coords.size
        and np.all((low <= coords) & (coords <= high))
    )


def upgraded(stored: dict[str, Array], job: Job, version: int) -> dict[str, Array]:
    """Return the arrays `stored` in an earlier `version` as those of today's block.

    Versions 1 and 2 did not count the search's misses, and version 1 did not count estimates on the window's
    edge.
    """
    if version >= 3:
        return stored
    errors = stored["errors"]
    stored = stored | {"missed": np.full(errors.shape[:3], UNCHECKED, np.int8)}
    if version == 2:
        return stored
    return stored | {
        "hit": (np.abs(errors) <= ONE_CELL * np.array(job.link.resolution)).all(axis=-1),
        "edges": np.full((*errors.shape[:2], *errors.shape[3:]), np.nan),
        "channel_errors": np.full(errors.shape[:2], np.nan),
        "variances": stored["variances"][None],
        "slots": np.ones(len(errors), int),
    }
