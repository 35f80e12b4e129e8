"""The notes that go with one link's rows: what limits its bounds, and what went wrong for an estimator."""

from collections.abc import Iterator

import numpy as np

from estimators import Estimator
from scenarios._results.conclusion.findings import listing
from scenarios._study.rows import Summary
from scenarios._study.scene_bounds import FIRST_SCENES, dominated_by_few
from scenarios._study.trials import Job, known_to, window_of
from waveforms._core import Array, Draw, model_of

# The share of the estimates on the window's edge that earns a note. A target on the edge gives one half.
_MANY_ON_EDGE = 0.4
_UNCERTAIN = 0.01  # the relative error of a root CRB, at two standard errors, that earns a note
_WRONG_NOISE = 0.01  # the relative error of an assumed noise power that earns a note


def caveats(summary: Summary) -> Iterator[str]:
    """Yield the notes on the bounds and on each estimator."""
    job = summary.job
    if job.link.impairments or job.assumed != job.link:
        yield (
            f"the estimators assume {job.assumed.label} channel, with no impairments. The CRBs are "
            "those of the ideal true link and a receiver that knows it."
        )
    yield from _on_bounds(summary)
    yield from summary.bound_notes
    for index, (name, estimator) in enumerate(job.estimators.items()):
        for note in _on_estimator(summary, index, estimator):
            yield f"{name}: {note}"


def _on_bounds(summary: Summary) -> Iterator[str]:
    unidentifiable = np.isinf(summary.per_frame).any(axis=0)
    for k, axis in np.argwhere(unidentifiable):
        yield (
            f"the {summary.coordinates[axis].name} of target {k} cannot be identified in some or all frames, "
            "so its bound is infinite."
        )
    yield from _on_far_field(summary)
    if summary.unknown_data is not None:
        needs_known_data = np.isinf(summary.unknown_data.mean.values).any(axis=(0, 1)) & ~unidentifiable
        for k, axis in np.argwhere(needs_known_data):
            yield (
                f"the {summary.coordinates[axis].name} of target {k} cannot be identified with unknown data, "
                "so that bound is infinite; send more pilots, or spread them."
            )
    if not summary.by_trial:
        yield from _on_mean_bounds(summary, unidentifiable)


def _on_far_field(summary: Summary) -> Iterator[str]:
    """Yield a note for each target whose distance is smaller than its root CRB, even at the highest SNR."""
    job = summary.job
    if not job.link.near_field or not summary.scenes.gains.size:
        return
    axis = model_of(job.link).names.index("distance")
    stds = np.sqrt(summary.per_frame[..., axis].max(axis=0)) * 10 ** (-max(job.snr_db) / 20)
    farthest = summary.scenes.places[..., axis].max(axis=0)
    for k in np.flatnonzero(np.isfinite(stds) & (stds > farthest)):
        yield (
            f"target {k} is in the far field, where the noise hides the wavefront's curvature. The root CRB "
            "of its distance exceeds that distance, and no estimator attains it; take the range from the "
            "delay."
        )


def _on_mean_bounds(summary: Summary, unidentifiable: Array) -> Iterator[str]:
    """Yield the notes on means over the scene. The `unidentifiable` coordinates (K, D) have theirs."""
    if np.any(np.isinf(summary.averaged.values) & ~unidentifiable):
        yield (
            "the mean CRB diverges, since targets can fade away or coincide. So averaged_crb is infinite, "
            "and a few trials dominate frame_crb and ratio; judge an estimator by normalised_rmse."
        )
    elif dominated_by_few(summary.tally["variances"].swapaxes(0, 1)):
        yield (
            "a few trials dominate the mean CRB, as when targets come close or fade, so frame_crb, "
            "averaged_crb and ratio change with the seed; judge an estimator by normalised_rmse."
        )
    elif 2 * summary.averaged.error > _UNCERTAIN:
        yield (
            f"averaged_crb is uncertain by {2 * summary.averaged.error:.1%} or more after "
            f"{summary.averaged.draws} scenes, since the bound varies widely among them; judge an estimator "
            "by normalised_rmse."
        )
    if summary.unknown_data is None:
        return
    per_trial, mean = summary.unknown_data
    if 1 < len(per_trial) < summary.tally.trials:
        yield (
            "the scene varies and the unknown-data bound is costly, so it and normalised_rmse are those "
            f"of the first {len(per_trial)} trials. That bound and ratio are uncertain by "
            f"{2 * mean.error:.1%}."
        )
    elif mean.draws == 1 and mean.error:
        yield f"the unknown-data bound is sampled, with a standard error of {mean.error:.2%}."


def narrow_band_note(job: Job) -> str | None:
    """Return a note if the channel of a link with a carrier leaves out a stretch above the noise."""
    model = model_of(job.link)
    propagation = model.chain.propagation
    if job.link.carrier is None or propagation.stretched:
        return None
    scenes = job.steady(0, FIRST_SCENES)
    if not scenes.gains.size:
        return None
    coords = model.units.to_working(scenes.places)
    dopplers = coords[..., 1]
    rates = np.zeros(dopplers.shape)
    if job.link.accelerating:
        rates = coords[..., model.names.index("doppler_rate")]
    motions = np.stack([dopplers, rates], axis=-1)
    times = np.linspace(0, 2 * propagation.motion.middle, 33)
    advances = motions @ propagation.motion.advance(times)  # in samples, (scenes, K, times)
    over_noise = _unexplained_over_noise(job, scenes, advances.var(axis=-1))
    if over_noise <= 1:
        return None
    return (
        f"a target moves {np.ptp(advances, axis=-1).max():.2g} samples during the frame, but the "
        f"{job.link.channel.label} channel is narrow-band. At {max(job.snr_db):g} dB what it leaves out "
        f"stands {10 * np.log10(over_noise):.0f} dB above the noise, so a real receiver would do worse; use "
        "BandLimitedChannel, which stretches the echo."
    )


def squint_note(job: Job) -> str | None:
    """Return a note if the channel of a link with a carrier leaves out a squint above the noise."""
    model = model_of(job.link)
    if model.squints or not model.squint:
        return None
    scenes = job.steady(0, FIRST_SCENES)
    if not scenes.gains.size:
        return None
    coords = model.units.to_working(scenes.places)
    at = model.chain.at(coords.reshape(-1, coords.shape[-1]).T)
    relative_carrier = model.chain.propagation.motion.relative_carrier
    arrays = [end for end in (model.at_receiver, model.at_transmitter) if end is not None]
    delays = [array.leads(at) / relative_carrier for array in arrays]  # in samples, (targets, elements)
    variances = np.sum([by_element.var(axis=1) for by_element in delays], axis=0)
    over_noise = _unexplained_over_noise(job, scenes, variances.reshape(coords.shape[:2]))
    if over_noise <= 1:
        return None
    spread = sum(np.ptp(by_element, axis=1).max() for by_element in delays)
    return (
        f"the delays of the elements differ by {spread:.2g} samples, but the {job.link.channel.label} "
        f"channel is narrow-band. At {max(job.snr_db):g} dB the squint that it leaves out stands "
        f"{10 * np.log10(over_noise):.0f} dB above the noise, so a real receiver would do worse; use "
        "BandLimitedChannel, which gives each element its own delay."
    )


def _unexplained_over_noise(job: Job, scenes: Draw, delay_variances: Array) -> float:
    """Return the energy that one delay per target leaves unexplained, over the noise at the highest SNR.

    `delay_variances`, shaped (scenes, K), are the mean squared deviations from that delay, in samples². A
    delay error of e samples leaves a share (π²/3)·e² of a full band's echo unexplained.
    """
    unexplained = np.minimum(np.pi**2 / 3 * delay_variances / job.cell[0] ** 2, 1)
    target_snrs = np.abs(scenes.gains / scenes.reference[:, None]) ** 2 * 10 ** (max(job.snr_db) / 10)
    return float((unexplained * target_snrs).sum(axis=1).mean()) * model_of(job.link).size


def _on_estimator(summary: Summary, index: int, estimator: Estimator) -> Iterator[str]:
    tally = summary.tally
    n_targets = summary.scenes.gains.shape[1]
    n_slots = tally["slots"][index]
    outside = _is_outside_window(summary, estimator)
    if outside:
        yield "a target lies outside the search window, where it cannot be found."
    if n_slots < n_targets:
        keyword = "max_targets" if tally["detecting"][index] else "n_targets"
        noun = "estimates" if n_slots > 1 else "estimate"
        yield (
            f"the scene has {n_targets} targets, but it gives only {n_slots} {noun} per frame, so the others "
            f"count as missed; pass {keyword}={n_targets}, or use an estimator that takes it."
        )
    elif np.isinf(tally["errors"][index][..., 0]).any():
        yield (
            "some trials gave a target no finite estimate. They count as failures, and make its RMSE "
            "infinite."
        )
    elif np.isinf(tally["errors"][index]).any():
        yield (
            "some trials put a target in the far field, which makes the RMSE of its distance infinite; end "
            "the window at a finite distance."
        )
    if not outside:
        yield from _on_edges(summary, index, estimator)
    yield from _on_noise(summary, estimator)


def _on_edges(summary: Summary, index: int, estimator: Estimator) -> Iterator[str]:
    """Yield a note if many estimates lie on the window's edge at the highest SNR."""
    job = summary.job
    highest_snr = int(np.argmax(job.snr_db))
    # The estimate of what cannot be identified ends anywhere, and no wider window would help.
    variances = summary.per_frame[job.knowns.index(known_to(estimator, job.assumed))]
    identifiable = job.measured(np.isfinite(variances))
    target_rates = summary.tally["edges"][index, highest_snr] / summary.tally.trials * identifiable
    rates = np.nan_to_num(target_rates).max(axis=0, initial=0)
    titles = [
        coordinate.title
        for coordinate, rate in zip(summary.measured, rates, strict=True)
        if rate >= _MANY_ON_EDGE
    ]
    if titles:
        yield (
            f"at {job.snr_db[highest_snr]:g} dB, {rates.max():.0%} of a target's estimates lie on the "
            f"window's edge, in {listing(titles)}. It may be outside, and the edge clips the errors; widen "
            "the window."
        )


def _on_noise(summary: Summary, estimator: Estimator) -> Iterator[str]:
    """Yield a note if a built-in estimator was given a noise power, and the study has another."""
    assumed_power = getattr(estimator, "noise_power", None)
    built_in = type(estimator).__module__.startswith("estimators.")
    if not (built_in and isinstance(assumed_power, float) and assumed_power > 0):
        return
    snr_db = summary.job.snr_db
    true_powers = summary.scenes.reference[0] ** 2 * 10 ** (-np.array(snr_db) / 10)
    worst = int(np.argmax(np.abs(np.log(true_powers / assumed_power))))
    if abs(true_powers[worst] / assumed_power - 1) > _WRONG_NOISE:
        yield (
            f"it assumes noise_power={assumed_power:.3g}, but at {snr_db[worst]:g} dB the noise has "
            f"{true_powers[worst]:.3g}. To give it the true power, leave that argument out, or give Detector "
            "noise_power='known'."
        )


def _is_outside_window(summary: Summary, estimator: Estimator) -> bool:
    """Return whether a target of the first scenes lies outside the estimator's window."""
    by_coordinate = np.moveaxis(summary.job.measured(summary.scenes.places), -1, 0)
    for coordinate, places in zip(summary.measured, by_coordinate, strict=True):
        limits = getattr(window_of(estimator), coordinate.name, None)
        if limits is None:
            continue
        rounding_margin = 1e-9 * coordinate.cell * np.array([-1, 1])
        low, high = coordinate.working(np.array(limits)) + rounding_margin
        coords = coordinate.working(places)
        if np.any((coords < low) | (coords > high)):
            return True
    return False
