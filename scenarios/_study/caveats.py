"""What the user of one link's rows should be told."""

from collections.abc import Iterator

import numpy as np

from estimators import Estimator
from scenarios._results.conclusion.findings import listing
from scenarios._study.rows import Summary
from scenarios._study.scene_bounds import FIRST_SCENES, owned_by_few
from scenarios._study.trials import Job, known_to, window_of
from waveforms._core import Array, model_of

_COMMON = 0.4  # of the trials on an edge. A target that lies on it gives half.
_UNCERTAIN = 0.01  # of a root CRB, at two standard errors


def caveats(summary: Summary) -> Iterator[str]:
    """The notes on the bounds and on each estimator."""
    job = summary.job
    if job.link.impairments or job.assumed != job.link:
        yield (
            f"the estimators assume {job.assumed.label} channel, with no impairments. The CRBs are "
            "those of the ideal true link and a receiver that knows it."
        )
    yield from _on_bounds(summary)
    yield from summary.missing
    for index, (name, estimator) in enumerate(summary.job.estimators.items()):
        yield from (f"{name}: {note}" for note in _on_estimator(summary, index, estimator))


def _on_bounds(summary: Summary) -> Iterator[str]:
    lost, unknown = np.isinf(summary.per_frame).any(axis=0), summary.unknown
    for k, axis in np.argwhere(lost):
        yield (
            f"the {summary.coordinates[axis].name} of target {k} cannot be identified in some or all frames, "
            "so its bound is infinite."
        )
    for k, axis in np.argwhere(np.isinf(unknown.mean.values).any(axis=(0, 1)) & ~lost) if unknown else ():
        yield (
            f"the {summary.coordinates[axis].name} of target {k} cannot be identified with unknown data, so "
            "that bound is infinite; send more pilots, or spread them."
        )
    if not summary.by_trial:
        yield from _on_mean_bounds(summary, lost)


def _on_mean_bounds(summary: Summary, lost: Array) -> Iterator[str]:
    unknown = summary.unknown
    if np.any(np.isinf(summary.averaged.values) & ~lost):
        yield (
            "the mean CRB diverges, since targets can fade away or coincide. So averaged_crb is infinite, "
            "and a few trials own frame_crb and ratio; judge an estimator by normalised_rmse."
        )
    elif owned_by_few(summary.tally["variances"].swapaxes(0, 1)):
        yield (
            "a few trials own the mean CRB, as when targets come close or fade, so frame_crb, averaged_crb "
            "and ratio move with the seed; judge an estimator by normalised_rmse."
        )
    elif 2 * summary.averaged.error > _UNCERTAIN:
        yield (
            f"averaged_crb is uncertain by {2 * summary.averaged.error:.1%} or more after "
            f"{summary.averaged.draws} scenes, since the bound varies widely among them; judge an estimator "
            "by normalised_rmse."
        )
    if unknown and 1 < len(unknown.each) < summary.tally.trials:
        yield (
            "the scene varies and the unknown-data bound is costly, so it and normalised_rmse are those "
            f"of the first {len(unknown.each)} trials. That bound and ratio are uncertain by "
            f"{2 * unknown.mean.error:.1%}."
        )
    elif unknown and unknown.mean.draws == 1 and unknown.mean.error:
        yield f"the unknown-data bound is sampled, with a standard error of {unknown.mean.error:.2%}."


def narrow_band_note(job: Job) -> str | None:
    """Say so if the link has a carrier, but its channel leaves out a stretch that stands above the noise.

    A delay error of e samples leaves a share (π²/3)·e² of a full band's echo unexplained.
    """
    model = model_of(job.link)
    propagation = model.chain.propagation
    if job.link.carrier is None or propagation.stretched:
        return None
    scenes = job.steady(0, FIRST_SCENES)
    if not scenes.gains.size:
        return None
    coords = model.units.to_working(scenes.places)
    dopplers = coords[..., 1]
    rates = coords[..., -1] if job.link.accelerating else np.zeros(dopplers.shape)
    motions = np.stack([dopplers, rates], axis=-1)
    advances = motions @ propagation.motion.advance(np.linspace(0, 2 * propagation.motion.middle, 33))
    shares = np.minimum(np.pi**2 / 3 * advances.var(axis=-1) / job.cell[0] ** 2, 1)
    powers = np.abs(scenes.gains / scenes.reference[:, None]) ** 2 * 10 ** (max(job.snr_db) / 10)
    over_noise = float((shares * powers).sum(axis=1).mean()) * model.size
    if over_noise <= 1:
        return None
    return (
        f"a target moves {np.ptp(advances, axis=-1).max():.2g} samples during the frame, but the "
        f"{job.link.channel.label} channel is narrow-band. At {max(job.snr_db):g} dB what it leaves out "
        f"stands {10 * np.log10(over_noise):.0f} dB above the noise, so a real receiver would do worse; use "
        "BandLimitedChannel, which stretches the echo."
    )


def _on_estimator(summary: Summary, index: int, estimator: Estimator) -> Iterator[str]:
    tally, count = summary.tally, summary.scenes.gains.shape[1]
    outside = _outside(summary, estimator)
    if outside:
        yield "a target lies outside the search window, where it cannot be found."
    if tally["slots"][index] < count:
        keyword = "max_targets" if tally["detecting"][index] else "n_targets"
        yield (
            f"the scene has {count} targets, but it gives only {tally['slots'][index]} "
            f"estimate{'s' * int(tally['slots'][index] > 1)} a frame, so the others count as missed; pass "
            f"{keyword}={count}, or use an estimator that takes it."
        )
    elif np.isinf(tally["errors"][index]).any():
        yield (
            "some trials gave a target no finite estimate. They count as failures, and make its RMSE "
            "infinite."
        )
    top = int(np.argmax(summary.job.snr_db))
    # What cannot be identified ends anywhere, and no wider window would help.
    identified = np.isfinite(
        summary.per_frame[summary.job.knowns.index(known_to(estimator, summary.job.assumed))]
    )
    identified = summary.job.measured(identified)
    rates = np.nan_to_num(tally["edges"][index, top] / tally.trials * identified).max(axis=0, initial=0)
    sides = [each.title for each, rate in zip(summary.measured, rates, strict=True) if rate >= _COMMON]
    if sides and not outside:
        yield (
            f"at {summary.job.snr_db[top]:g} dB, {rates.max():.0%} of a target's estimates lie on the "
            f"window's edge, in {listing(sides)}. It may be outside, and the edge clips the errors; widen "
            "the window."
        )
    yield from _on_noise(summary, estimator)


def _on_noise(summary: Summary, estimator: Estimator) -> Iterator[str]:
    """Ours keep a noise power that they were given, whatever the study's is."""
    own, snr_db = getattr(estimator, "noise_power", None), summary.job.snr_db
    if isinstance(own, float) and own > 0 and type(estimator).__module__.startswith("estimators."):
        true = summary.scenes.reference[0] ** 2 * 10 ** (-np.array(snr_db) / 10)
        worst = int(np.argmax(np.abs(np.log(true / own))))
        if abs(true[worst] / own - 1) > _UNCERTAIN:
            yield (
                f"it assumes noise_power={own:.3g}, but at {snr_db[worst]:g} dB the noise has "
                f"{true[worst]:.3g}. To have it told the true one, leave that out, or give Detector "
                "noise_power='known'."
            )


def _outside(summary: Summary, estimator: Estimator) -> bool:
    by_coordinate = np.moveaxis(summary.job.measured(summary.scenes.places), -1, 0)
    for each, places in zip(summary.measured, by_coordinate, strict=True):
        side = getattr(window_of(estimator), each.name, None)
        if side is not None:
            low, high = each.working(np.array(side)) + 1e-9 * each.cell * np.array([-1, 1])
            if np.any((each.working(places) < low) | (each.working(places) > high)):
                return True
    return False
