"""The classical OFDM radar estimator (Sturm and Wiesbeck, 2011).

Dividing the received symbols by those sent removes the data. A target is then a two-dimensional sinusoid:
delay turns its phase across the subcarriers, and Doppler across the symbols. The periodogram of the ratios
equals the likelihood of unit symbols in a channel without inter-carrier interference, so `MaximumLikelihood`
finds its peak.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, UnsuitableLinkError
from estimators._ml.maximum_likelihood import MaximumLikelihood
from waveforms import CyclicChannel, Link, Target
from waveforms._core import SearchWindow, as_window, checks, complex_normal, daft_rates, model_of

EMPTY = 1e-9  # a symbol below this fraction of the largest magnitude is a zero with rounding error


@attrs.frozen
class Periodogram(Estimator):
    """Divide each received symbol by the one sent, and find the 2-D periodogram's peak.

    The peak is refined off the grid, so the only loss is the model's: it ignores inter-carrier
    interference, and division amplifies the noise unless all symbols have one magnitude. Empty
    subcarriers are left out. It needs OFDM of two or more symbols, and delays within the prefix. See Sturm
    and Wiesbeck, 2011.

    With an array it beamforms the ratios, and finds the angle too. Several transmit streams must take
    turns, in frequency or in time, so that each received symbol has a single divisor.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Periodogram, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> waveform = OFDM(n_subcarriers=32, n_symbols=8, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform)
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, Target(delay=2.3e-6, doppler=1e3))
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> estimate = Periodogram(window).estimate(link, y, x)
    >>> print(f"{estimate.delay * 1e6:.1f} µs, {estimate.doppler / 1e3:.1f} kHz")
    2.3 µs, 1.0 kHz
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        if not is_ofdm(link):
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
        used = np.abs(streams) > EMPTY * np.abs(streams).max(axis=(1, 2), keepdims=True)
        most_sharing = used.sum(axis=1).max()
        if most_sharing > 1:
            raise UnsuitableLinkError(
                f"Periodogram divides by the symbols, but {most_sharing} streams share a "
                "subcarrier at one time; give each its own, or use MatchedFilter or MaximumLikelihood."
            )

        by_element = observed.reshape(len(sent), -1, streams.shape[-1])
        divisors = streams.sum(axis=1, keepdims=True)
        ratios = np.zeros(by_element.shape, complex)
        np.divide(by_element, divisors, out=ratios, where=used.any(axis=1)[:, None])
        unit_symbols = model.shapes.as_sent(used.reshape(*shape, -1).astype(float))
        peak_finder = MaximumLikelihood(self.window, channel=channel_without_ici(link))
        return peak_finder.estimate(link, model.shapes.as_received(ratios.reshape(*shape, -1)), unit_symbols)


def is_ofdm(link: Link) -> bool:
    """Return whether the link's subcarriers are tones, that is, chirps with a rate of zero."""
    chirp_rates = daft_rates(link.waveform)
    return chirp_rates is not None and chirp_rates[0] == 0


def channel_without_ici(link: Link) -> CyclicChannel:
    """Return the channel without inter-carrier interference that has the same band as the link's channel.

    The upper subcarriers act either as negative frequencies or as high ones. The two cases differ at a
    fractional delay, so the band is chosen by comparing echoes at half a sample.
    """
    waveform = link.waveform
    symbols = complex_normal(np.random.default_rng(0), (waveform.frame_size,))
    target = Target(min(0.5, waveform.prefix_length) / waveform.sample_rate)
    true_echo = Link(waveform, link.channel).echo(symbols, target)

    def correlation(band: str) -> float:
        echo = Link(waveform, CyclicChannel(band)).echo(symbols, target)
        return float(abs(np.vdot(echo, true_echo)))

    return CyclicChannel(max(("centered", "positive"), key=correlation), ici=False)
