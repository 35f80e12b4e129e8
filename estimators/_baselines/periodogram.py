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
    subcarriers are left out. It needs OFDM of two or more symbols, and delays within the prefix.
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
        heard, sent, shape = model.pair(received, symbols)
        used = np.abs(sent) > 1e-9 * np.abs(sent).max(axis=1, keepdims=True)
        ratios = np.divide(heard, sent, out=np.zeros(sent.shape, complex), where=used)
        # The periodogram is the likelihood of unit symbols in the channel without ICI.
        search = MaximumLikelihood(self.window, channel=CyclicChannel(_band(link), ici=False))
        return search.estimate(link, ratios.reshape(*shape, -1), used.reshape(*shape, -1).astype(float))


def _band(link: Link) -> str:
    """Whether the link's upper subcarriers act as negative frequencies or as high ones."""
    x, target = (
        complex_normal(np.random.default_rng(0), (link.waveform.frame_size,)),
        Target(min(0.5, link.waveform.prefix_length) / link.waveform.sample_rate),
    )
    echo = link.echo(x, target)
    return max(
        ("centered", "positive"),
        key=lambda band: abs(np.vdot(Link(link.waveform, CyclicChannel(band)).echo(x, target), echo)),
    )
