"""A conformance check for a user's estimator."""

import numpy as np

from estimators._base.estimator import Estimate, Estimator, places_of
from waveforms import ConformanceError, Link
from waveforms._core import Array, SearchWindow, Source, checks, model_of, reporting

_BATCH = (2, 3)


def check_estimator(
    estimator: Estimator,
    link: Link,
    window: SearchWindow,
    *,
    tolerance: float = 1e-3,
    symbols: Source | None = None,
) -> None:
    """Check shapes, batching, repeatability, and noise-free recovery of one target in `window`.

    `tolerance` is in resolution cells: pass about 0.5 for an estimator that stays on a grid.
    Of several estimates a frame, the first is judged. Raises `ConformanceError`.
    """
    checks.instance("estimator", estimator, Estimator, "MaximumLikelihood(window)")
    model, name, rng = model_of(link), type(estimator).__name__, np.random.default_rng(0)
    limit, cell, count = (
        checks.positive("tolerance", tolerance),
        model.units.cell,
        int(np.prod(_BATCH)),
    )
    low, high = model.units.box(window)
    truth = rng.uniform(low, high, (count, len(cell)))
    sent = model.streams.draw(rng, count, symbols)
    echoes = model.echoes(sent)
    observed = (0.6 - 0.8j) * echoes.restore(echoes.echo(*truth.T))

    def run(received: Array, frames: Array) -> Array:
        given, shape = (
            (model.shapes.as_received(received).copy(), model.shapes.as_sent(frames).copy()),
            received.shape[:-1],
        )
        with reporting(name):
            found = estimator.estimate(link, *given)
        if not isinstance(found, Estimate):
            raise ConformanceError(f"{name}.estimate returned {type(found).__name__}; return an Estimate.")
        if np.shape(found.delay)[: len(shape)] != shape or np.ndim(found.delay) > len(shape) + 1:
            raise ConformanceError(
                f"{name}.estimate returned shape {np.shape(found.delay)} for frames shaped {given[0].shape}; "
                f"return one value a frame, shape {shape}, by acting on the last axis."
            )
        if not (
            np.array_equal(given[0].ravel(), received.ravel())
            and np.array_equal(given[1].ravel(), frames.ravel())
        ):
            raise ConformanceError(f"{name}.estimate changed its arguments; work on a copy.")
        with reporting(name):
            return model.units.to_cells(places_of(found, model)).reshape(int(np.prod(shape)), -1, len(cell))[
                :, 0
            ]

    batch = observed.reshape(*_BATCH, -1), sent.reshape(*_BATCH, -1)
    found = run(*batch)
    if not np.array_equal(found, run(*batch), equal_nan=True):
        raise ConformanceError(
            f"{name}.estimate gave two answers for the same frames; keep no state, and seed any draw."
        )
    if not np.allclose(found[-1], run(observed[-1], sent[-1])[0], rtol=0, atol=1e-5, equal_nan=True):
        raise ConformanceError(
            f"{name}.estimate treats a frame differently in a batch; reduce over the last axis only."
        )
    for each, error in zip(model.coordinates, np.abs(found - truth / cell).max(axis=0), strict=True):
        if not error <= limit:
            raise ConformanceError(
                f"{name} misses a noise-free target's {each.title} by {error:.3g} cells, more than "
                f"tolerance={limit:g}; return {each.units}, check the sign (approaching is "
                "positive), and refine between grid points or raise tolerance."
            )
