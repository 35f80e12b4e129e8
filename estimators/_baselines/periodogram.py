"""The classical OFDM radar estimator."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, UnsuitableLinkError
from estimators._ml.maximum_likelihood import MaximumLikelihood
from waveforms import CyclicChannel, Link, Target
from waveforms._core import SearchWindow, as_window, checks, complex_normal, daft_rates, model_of


@attrs.frozen
class Periodogram(Estimator):
    """Divide each received symbol by the one sent, and find the 2-D periodogram's peak.

    The peak is refined off the grid, so the only loss is the model's: it ignores inter-carrier
    interference, and division amplifies the noise unless all symbols have one magnitude. Empty
    subcarriers are left out. It needs OFDM of two or more symbols, and delays within the prefix. See Sturm
    and Wiesbeck, 2011.

    With an array it beamforms the ratios, and finds the angle too. Several transmit streams must take
    turns, in frequency or in time, so that each received symbol has one to be divided by.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        rates = daft_rates(link.waveform)
        if rates is None or rates[0] != 0:
            raise UnsuitableLinkError(
                f"Periodogram divides by the symbols, which needs OFDM, but the waveform is "
                f"{link.waveform.label}; use MatchedFilter or MaximumLikelihood."
            )
        if link.waveform.n_symbols < 2:
            raise UnsuitableLinkError(
                "Periodogram reads Doppler from symbol to symbol, but n_symbols=1; use two or more."
            )
        observed, sent, shape = model.shapes.pair(received, symbols)
        streams = sent.reshape(len(sent), -1, link.waveform.frame_size)
        used = np.abs(streams) > 1e-9 * np.abs(streams).max(axis=(1, 2), keepdims=True)
        if used.sum(axis=1).max() > 1:
            raise UnsuitableLinkError(
                f"Periodogram divides by the symbols, but {used.sum(axis=1).max()} streams share a "
                "subcarrier at one time; give each its own, or use MatchedFilter or MaximumLikelihood."
            )
        observed, divisor = (
            observed.reshape(len(sent), -1, streams.shape[-1]),
            streams.sum(axis=1, keepdims=True),
        )
        ratios = np.divide(
            observed, divisor, out=np.zeros(observed.shape, complex), where=used.any(axis=1)[:, None]
        )
        # The periodogram is the likelihood of unit symbols in the channel without ICI.
        search = MaximumLikelihood(self.window, channel=CyclicChannel(band_of(link), ici=False))
        units = model.shapes.as_sent(used.reshape(*shape, -1).astype(float))
        return search.estimate(link, model.shapes.as_received(ratios.reshape(*shape, -1)), units)


def band_of(link: Link) -> str:
    """Whether the link's upper subcarriers act as negative frequencies or as high ones."""
    x, target = (
        complex_normal(np.random.default_rng(0), (link.waveform.frame_size,)),
        Target(min(0.5, link.waveform.prefix_length) / link.waveform.sample_rate),
    )
    echo = Link(link.waveform, link.channel).echo(x, target)
    return max(
        ("centered", "positive"),
        key=lambda band: abs(np.vdot(Link(link.waveform, CyclicChannel(band)).echo(x, target), echo)),
    )
