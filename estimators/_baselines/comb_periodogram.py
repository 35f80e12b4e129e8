"""Least squares on a comb of OFDM pilots, then the two-dimensional periodogram."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, UnsuitableLinkError
from estimators._baselines.periodogram import band_of
from estimators._ml.frames import PilotEstimator, pilots_of
from estimators._ml.maximum_likelihood import MAX_TARGETS, MaximumLikelihood
from waveforms import CyclicChannel, Link
from waveforms._core import checks, daft_rates, model_of


@attrs.frozen
class CombPeriodogram(PilotEstimator):
    """Divide each received pilot by the one sent, and fit the peaks of the ratios' 2-D periodogram.

    The peaks are refined off the grid, so the only loss is the model's: Doppler leaks the data onto the
    pilots, and it takes that for noise. It needs OFDM, pilots that carry no data, and pilots in two
    symbols or more unless the window fixes the Doppler. With a receive array it finds the angle too.

    Parameters
    ----------
    frame : what was sent. Without it, all of `symbols` that is not 0 counts as a pilot free of data.
    n_targets : with more than one, the results gain a last axis, strongest first.
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, rates = model_of(link), daft_rates(link.waveform)
        if rates is None or rates[0] != 0:
            raise UnsuitableLinkError(
                f"CombPeriodogram divides by the pilots, which needs OFDM, but the waveform is "
                f"{link.waveform.label}; use MatchingPursuit or PilotAidedML."
            )
        observed, sent, shape = self._pair(model, received, symbols)
        pilots, data_power = pilots_of("CombPeriodogram", self.frame, model, sent)
        used = np.abs(pilots) > 1e-9 * np.abs(pilots).max()
        if data_power[used].any():
            raise UnsuitableLinkError(
                "CombPeriodogram needs pilots that carry no data, but the frame superimposes them; send "
                "PilotFrame.comb(waveform), or use PilotAidedML."
            )
        grid, widths = used.reshape(link.waveform.n_symbols, -1), np.ptp(model.units.box(self.window), axis=0)
        for axis, (title, line) in enumerate((("delay", "subcarrier"), ("Doppler", "symbol"))):
            if widths[axis] and grid.any(axis=axis).sum() < 2:
                raise UnsuitableLinkError(
                    f"CombPeriodogram reads {title} from {line} to {line}, but only one {line} has pilots; "
                    f"use more, give the window a {title} side of zero width, or use PilotAidedML."
                )
        by_element = observed.reshape(*shape, *model.shapes.elements, -1)
        ratios = np.divide(by_element, pilots, out=np.zeros(by_element.shape, complex), where=used)
        # The periodogram is the likelihood of unit symbols in the channel without ICI.
        search = MaximumLikelihood(
            self.window, self.n_targets, channel=CyclicChannel(band_of(link), ici=False)
        )
        return search.estimate(link, ratios, model.shapes.as_sent(used.astype(float)))
