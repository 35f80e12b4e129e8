"""A conformance check for a user's estimator."""

from math import prod

import numpy as np

from estimators._base.estimator import Estimate, Estimator, places_of
from waveforms import ConformanceError, Link
from waveforms._core import Array, SearchWindow, Source, checks, model_of, reporting

_BATCH_SHAPE = (2, 3)  # two axes of different lengths reveal an estimator that flattens or swaps them
_GAIN = 0.6 - 0.8j  # a complex gain reveals an estimator that assumes the phase


def check_estimator(
    estimator: Estimator,
    link: Link,
    window: SearchWindow,
    *,
    tolerance: float = 1e-3,
    symbols: Source | None = None,
) -> None:
    """Check that an estimator follows the interface, and finds one target without noise.

    The estimator must return the right shapes, leave its arguments unchanged, give the same result twice, and
    treat a frame the same alone and in a batch. If it returns several targets per frame, the first is judged.

    Parameters
    ----------
    estimator : Estimator
        The estimator to check.
    link : Link
        The link on which to run it.
    window : SearchWindow
        The region from which the targets are drawn.
    tolerance : float, default 1e-3
        The largest error that is allowed, in resolution cells. Pass about 0.5 for an estimator that stays on
        a grid.
    symbols : SymbolSource or array_like, optional
        The symbols to send. By default they are random, as for `Link.random_symbols`.

    Raises
    ------
    ConformanceError
        If a check fails. The message says which one, and what to change.

    Examples
    --------
    >>> from estimators import MaximumLikelihood, SearchWindow, check_estimator
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4))
    >>> window = SearchWindow(delay=(0, 3e-6), doppler=(-2e4, 2e4))
    >>> check_estimator(MaximumLikelihood(window), link, window)
    """
    checks.instance("estimator", estimator, Estimator, "MaximumLikelihood(window)")
    model = model_of(link)
    max_error = checks.positive("tolerance", tolerance)
    name = type(estimator).__name__
    cell = model.units.cell

    rng = np.random.default_rng(0)
    n_frames = prod(_BATCH_SHAPE)
    low, high = model.units.region(window).sides
    truth = model.units.bend(rng.uniform(low, high, (n_frames, len(cell))))
    sent = model.streams.draw(rng, n_frames, symbols)
    echoes = model.echoes(sent)
    received = _GAIN * echoes.restore(echoes.echo(*truth.T))

    batch = (received.reshape(*_BATCH_SHAPE, -1), sent.reshape(*_BATCH_SHAPE, -1))
    points = _checked_estimate(estimator, link, *batch)
    if not np.array_equal(points, _checked_estimate(estimator, link, *batch), equal_nan=True):
        raise ConformanceError(
            f"{name}.estimate gave two answers for the same frames; keep no state, and seed any draw."
        )
    last_alone = _checked_estimate(estimator, link, received[-1], sent[-1])[0]
    if not np.allclose(points[-1], last_alone, rtol=0, atol=1e-5, equal_nan=True):
        raise ConformanceError(
            f"{name}.estimate treats a frame differently in a batch; reduce over the last axis only."
        )
    errors = np.abs(points - truth / cell).max(axis=0)
    for coordinate, error in zip(model.coordinates, errors, strict=True):
        if not error <= max_error:  # NaN fails too
            raise ConformanceError(
                f"{name} misses a noise-free target's {coordinate.title} by {error:.3g} cells, more than "
                f"tolerance={max_error:g}; return {coordinate.units}, check the sign (approaching is "
                "positive), and refine between grid points or raise tolerance."
            )


def _checked_estimate(estimator: Estimator, link: Link, received: Array, sent: Array) -> Array:
    """Run the estimator on copies of flat frames, and check the form of its result.

    Returns the first target of each frame in cells, shaped (frames, D).
    """
    model = model_of(link)
    name = type(estimator).__name__
    batch_shape = received.shape[:-1]
    received_copy = model.shapes.as_received(received).copy()
    sent_copy = model.shapes.as_sent(sent).copy()
    with reporting(name):
        estimate = estimator.estimate(link, received_copy, sent_copy)

    if not isinstance(estimate, Estimate):
        raise ConformanceError(f"{name}.estimate returned {type(estimate).__name__}; return an Estimate.")
    shape = np.shape(estimate.delay)
    if shape[: len(batch_shape)] != batch_shape or len(shape) > len(batch_shape) + 1:
        raise ConformanceError(
            f"{name}.estimate returned shape {shape} for frames shaped {received_copy.shape}; "
            f"return one value per frame, shape {batch_shape}, by acting on the last axis."
        )
    for copy, original in ((received_copy, received), (sent_copy, sent)):
        if not np.array_equal(copy.ravel(), original.ravel()):
            raise ConformanceError(f"{name}.estimate changed its arguments; work on a copy.")
    with reporting(name):
        points = model.units.to_cells(places_of(estimate, model))
        return points.reshape(prod(batch_shape), -1, len(model.units.cell))[:, 0]
