"""What a link tells of a target at many places, if the receiver does not know the data.

The information is then not proportional to the SNR, but it is a smooth function of the SNR in decibels. So
the places are sorted into bands of SNR. Within a band, a few bounds at Chebyshev nodes stand for all SNRs,
and those are interpolated in delay. A *summary* is as in `information.py`.
"""

from math import ceil

import numpy as np
from numpy.polynomial import chebyshev

from bounds._fisher.information import fisher_information
from bounds._position.interpolation import FEW_PLACES, agree, interpolated
from waveforms import Link, SymbolSource, Target
from waveforms._core import Array, model_of, tracked

_BAND_DB = 10
# Over the SNR, the information changes by at most a decibel per decibel. Six nodes then follow it through a
# whole band to 0.03%, and a narrower band needs fewer.
_MOST_NODES = 6
# A sampled root bound is accurate to 1%, which no finer interpolation would improve. With this slack, the
# checks allow it as much.
_SAMPLED_SLACK = 0.015


class PlacesWithUnknownData:
    """The information on a target at the SI `places` (count, D), each at its own `snr_db` (count,).

    Attributes
    ----------
    is_sampled : bool
        Whether any bound so far came from random probes.
    """

    def __init__(self, link: Link, source: SymbolSource, places: Array, snr_db: Array, seed: int) -> None:
        self.link = link
        self.model = model_of(link)
        self.source = source
        self.places = places
        self.snr_db = snr_db
        self.seed = seed
        self.is_sampled = False

    def summaries(self) -> Array:
        """Return each place's summary over its SNR, shaped (count, 1 + D, 1 + D)."""
        side = 1 + len(self.model.names)
        summaries = np.empty((len(self.places), side, side))
        bands = (self.snr_db - self.snr_db.min()) // _BAND_DB
        for band in tracked(np.unique(bands), "position"):
            rows = np.flatnonzero(bands == band)
            summaries[rows] = self._in_band(rows)
        return summaries

    def _in_band(self, rows: Array) -> Array:
        """Return the `summaries` of the places `rows`, whose SNRs lie within one band."""
        snr_db = self.snr_db[rows]
        width = np.ptp(snr_db)
        n_nodes = 1 if width < 1e-9 else ceil(2 + (_MOST_NODES - 2) * np.sqrt(width / _BAND_DB))
        if not self.model.varies_with_delay_alone or len(rows) <= 2 * FEW_PLACES * n_nodes:
            return np.array([self._exact(k, self.snr_db[k, None])[0] for k in tracked(rows, "position")])

        nodes = chebyshev.chebpts1(n_nodes)
        nodes_db = snr_db.min() + width * (nodes + 1) / 2
        within_band = 2 * (snr_db - snr_db.min()) / (width or 1) - 1
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, n_nodes - 1))
        weights = chebyshev.chebvander(within_band, n_nodes - 1) @ to_series

        def finish(indices: Array, at_nodes: Array) -> Array:
            """Return the summaries at the places' own SNRs, and for the checks at both ends of the band."""
            at_own_snr = np.einsum("fn,fnij->fij", weights[indices], at_nodes)
            return np.stack([at_own_snr, at_nodes[:, 0], at_nodes[:, -1]], axis=1)

        def is_close(guessed: Array, exact: Array) -> bool:
            return agree(guessed, exact, slack=_SAMPLED_SLACK if self.is_sampled else 0.0)

        delays = self.places[rows, 0]
        return interpolated(lambda k: self._exact(rows[k], nodes_db), delays, finish, is_close)[:, 0]

    def _exact(self, k: int, snr_db: Array) -> Array:
        """Return the summaries over the SNR of the place `k`, at each of `snr_db`."""
        units = self.model.units
        target = Target(**dict(zip(self.model.names, self.places[k], strict=True)))
        information = fisher_information(
            self.link, target, snr_db=snr_db, symbols=self.source, seed=self.seed, data="unknown"
        )
        self.is_sampled |= not information.exact
        coord = units.to_working(self.places[k, None])
        from_cells = units.slopes(coord)[..., None] * np.linalg.inv(units.shear(coord)) * units.cell
        summaries = np.zeros((len(snr_db), *[1 + len(units.cell)] * 2))
        summaries[:, 0, 0] = information.matrix[:, 0, 0] / 2
        summaries[:, 1:, 1:] = from_cells.swapaxes(1, 2) @ information.profile("gain") @ from_cells
        return summaries / 10 ** (snr_db[:, None, None] / 10)
