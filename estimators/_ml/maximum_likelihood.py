"""The maximum-likelihood estimator for any link."""

import attrs
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Fit, in_si
from estimators._search.likelihood import fit_gains
from estimators._search.pursuit import add_target, residual, strongest_first
from estimators._search.search import Batch, Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Channel, Link
from waveforms._core import LinkModel, SearchWindow, as_window, checks, model_of

MAX_TARGETS = 16


def assumed_model(link: Link, channel: Channel | None) -> LinkModel:
    """The link as an estimator believes it to be."""
    model = model_of(link)
    return model if channel is None else model_of(attrs.evolve(link, channel=channel))


def check_target_count(name: str, count: int, model: LinkModel) -> None:
    """Refuse more unknowns than a frame has real numbers to give."""
    if 2 * count > model.size:
        raise ValueError(
            f"{name}={count} is too many for frames of {model.size} symbols; pass at most {model.size // 2}."
        )


@attrs.frozen
class MaximumLikelihood(Estimator):
    """The delays, Dopplers and gains in `window` that minimise ‖y − Σ_k gain_k·a_k‖².

    For one target that is the maximum of |aᴴy|²/‖a‖², where a is the unit-gain echo. A grid finds
    the likely peaks and Newton's method refines each, never across a jump of the channel. Further
    targets are added one by one, each followed by joint refinement; they come strongest first.

    Parameters
    ----------
    window : where to search. An `AmbiguityWarning` says if it is too wide for the first frame.
    n_targets : with more than one, the results gain a last axis.
    channel : the channel to assume, if not the link's own.

    >>> import numpy as np
    >>> from waveforms import OFDM, Target
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4))
    >>> x = link.waveform.random_symbols(np.random.default_rng(1))
    >>> ml = MaximumLikelihood(SearchWindow(delay=(0, 4e-6), doppler=(-5e4, 5e4)))
    >>> found = ml.estimate(link, link.echo(x, Target(delay=1.31e-6, doppler=12e3)), x)
    >>> print(f"{found.delay * 1e6:.5f} µs, {found.doppler:.1f} Hz")
    1.31000 µs, 12000.0 Hz
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    n_targets: int = attrs.field(default=1, validator=checks.field(checks.integer, 1, MAX_TARGETS))
    channel: Channel | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, Channel, "CyclicChannel()")),
    )

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = assumed_model(link, self.channel)
        check_target_count("n_targets", self.n_targets, model)
        heard, sent, shape = model.pair(received, symbols)
        search = Search(model, model.box(self.window))
        warn_if_ambiguous(search, sent[0])
        parts = [fit_targets(search, batch, self.n_targets) for batch in search.batches(heard, sent)]
        return in_si(model, search.box, parts, shape + (self.n_targets,) * (self.n_targets > 1))


def fit_targets(search: Search, batch: Batch, count: int) -> Fit:
    """The `count` targets that best explain each frame, strongest first."""
    echoes, observed = batch.echoes, batch.observed
    summit = search.strongest(echoes, observed)
    for _ in range(1, count):
        new = search.strongest(echoes, residual(search, echoes, observed, summit))
        summit = add_target(search, echoes, observed, summit, new)
    positions = search.positions(summit)
    gains = fit_gains(echoes, observed, positions)[0] * batch.gain_scale[:, None]
    return Fit(*strongest_first(positions, gains), summit.converged)
