"""Least squares on a comb of OFDM pilots, then the two-dimensional periodogram.

This is the method of `Periodogram` (Sturm and Wiesbeck, 2011) for a receiver that does not know the data.
Only the pilots are divided out, and all other symbols are set to zero.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, UnsuitableLinkError
from estimators._baselines.periodogram import EMPTY, channel_without_ici, is_ofdm
from estimators._ml.frames import PilotEstimator, pilots_of
from estimators._ml.maximum_likelihood import MAX_TARGETS, MaximumLikelihood
from waveforms import Link
from waveforms._core import Array, LinkModel, checks, model_of


@attrs.frozen
class CombPeriodogram(PilotEstimator):
    """Divide each received pilot by the one sent, and fit the peaks of the ratios' 2-D periodogram.

    The peaks are refined off the grid, so the only loss is the model's: Doppler leaks the data onto the
    pilots, and it takes that for noise. It needs OFDM, pilots that carry no data, and pilots in two
    symbols or more unless the window fixes the Doppler. With a receive array it finds the angle too.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    frame : SymbolSource, optional
        The frame that was sent. Without it, every nonzero entry of `symbols` counts as a pilot without data.
    n_targets : int, default 1
        The number of targets. With more than one, the results have a last axis, strongest first.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import CombPeriodogram, SearchWindow
    >>> from waveforms import OFDM, CyclicChannel, Link, PilotFrame, Target
    >>> waveform = OFDM(n_subcarriers=32, n_symbols=8, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform, CyclicChannel())
    >>> frame = PilotFrame.comb(waveform, spacing=4)
    >>> x = link.random_symbols(np.random.default_rng(0), source=frame)
    >>> y = link.echo(x, Target(delay=2.3e-6))
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> estimate = CombPeriodogram(window, frame=frame).estimate(link, y, x)
    >>> print(f"{estimate.delay * 1e6:.1f} µs")
    2.3 µs
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        if not is_ofdm(link):
            raise UnsuitableLinkError(
                f"CombPeriodogram divides by the pilots, which needs OFDM, but the waveform is "
                f"{link.waveform.label}; use MatchingPursuit or PilotAidedML."
            )
        observed, sent, shape = self._pair(model, received, symbols)
        pilots, data_power = pilots_of("CombPeriodogram", self.frame, model, sent)
        used = np.abs(pilots) > EMPTY * np.abs(pilots).max()
        if data_power[used].any():
            raise UnsuitableLinkError(
                "CombPeriodogram needs pilots that carry no data, but the frame superimposes them; send "
                "PilotFrame.comb(waveform), or use PilotAidedML."
            )
        self._check_pilot_spread(model, used)

        by_element = observed.reshape(*shape, *model.shapes.elements, -1)
        ratios = np.divide(by_element, pilots, out=np.zeros(by_element.shape, complex), where=used)
        unit_symbols = model.shapes.as_sent(used.astype(float))
        peak_finder = MaximumLikelihood(self.window, self.n_targets, channel=channel_without_ici(link))
        return peak_finder.estimate(link, ratios, unit_symbols)

    def _check_pilot_spread(self, model: LinkModel, is_pilot: Array) -> None:
        """Require pilots on two subcarriers to measure delay, and in two symbols to measure Doppler."""
        pilot_grid = is_pilot.reshape(model.waveform.n_symbols, -1)
        widths = np.ptp(model.units.box(self.window), axis=0)
        for axis, (coordinate, line) in enumerate((("delay", "subcarrier"), ("Doppler", "symbol"))):
            if widths[axis] and pilot_grid.any(axis=axis).sum() < 2:
                raise UnsuitableLinkError(
                    f"CombPeriodogram reads {coordinate} from {line} to {line}, but only one {line} has "
                    f"pilots; use more, give the window a {coordinate} side of zero width, or use "
                    "PilotAidedML."
                )
