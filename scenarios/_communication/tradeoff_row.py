"""One row of the table of accuracy against rate."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from waveforms._core import Array

OVERALL = "overall"
"""The `parameter` of a row over all the paths and the weighted coordinates, in resolution cells."""
RECEIVERS = {"lmmse": "LMMSE", "optimal": "best"}
CHANNELS = {"perfect": "known", "estimated": "estimated"}


@attrs.frozen(kw_only=True)
class TradeoffRow:
    """One parameter of one frame. Bounds and errors are standard deviations in `unit`.

    Over a random scene the rates are means, and the bounds are geometric means, since a plain mean would
    belong to the deepest fade or the closest pair of paths. A coordinate's `rmse` is then its bound times
    `ml_ratio`. That of the parameter "overall" is the plain RMSE.

    Attributes
    ----------
    link : str
        The name of the link, or in a comparison that of the family of frames.
    waveform, channel : str
        Their labels.
    snr_db, pilot_share : float
        The SNR of the targets, and the pilots' part of the frame's energy.
    optimal_rate, lmmse_rate : float
        `achievable_rate` in bits per sample, for data from `alphabet` and the channel known as `csi` says.
    target : int or None
        The path's index, or None for the root mean square over the paths.
    parameter, unit : str
        A coordinate and its SI unit. A comparison also has "overall", in resolution cells.
    unknown_data_crb, averaged_crb : float or None
        The root CRB with the data unknown, and with them known. `data` says which one counts.
    trials, rmse, rmse_low, rmse_high : float or None
        The estimator's trials, and its RMSE with a 95% interval. They are None where it did not run.
    ambiguous : bool
        Whether two places within the scene's span give the pilots the same echo. The bound is then local.
    simulated_rate : float or None
        The LMMSE rate that the estimator's own channel gave, if the data pass through that channel.
    ml_ratio : float or None
        The root mean of error²/(that trial's own CRB).
    layout, min_rate, papr_db : optional
        In a comparison: the frame's layout, the rate that it was chosen for, and the PAPR that 1% of frames
        exceed.
    designed : bool
        Whether the frame is designed, or classic.
    bound : float or None
        In a comparison, the frame's `Design.bound`.
    lead, lead_low, lead_high : float or None
        How far the overall RMSE lies below that of the best classic frame, as a share of that, with a 95%
        interval.
    outlier_rate, file : optional
        A design's `Design.outlier_rate`, and the name of its file.
    """

    link: str
    waveform: str
    channel: str
    snr_db: float
    pilot_share: float
    optimal_rate: float
    lmmse_rate: float
    target: int | None
    parameter: str
    unit: str
    unknown_data_crb: float | None
    averaged_crb: float
    trials: int | None = None
    rmse: float | None = None
    rmse_low: float | None = None
    rmse_high: float | None = None
    ambiguous: bool = False
    csi: str = "perfect"
    simulated_rate: float | None = None
    data: str = "unknown"
    alphabet: str = "Gaussian"
    ml_ratio: float | None = None
    layout: str | None = None
    min_rate: float | None = None
    papr_db: float | None = None
    designed: bool = False
    bound: float | None = None
    lead: float | None = None
    lead_low: float | None = None
    lead_high: float | None = None
    outlier_rate: float | None = None
    file: str | None = None

    @property
    def crb(self) -> float:
        """The root CRB of a receiver that knows of the data what `data` says."""
        if self.data == "known" or self.unknown_data_crb is None:
            return self.averaged_crb
        return self.unknown_data_crb


Curves = Mapping[str, Sequence[TradeoffRow]]
"""One parameter's rows by link, from the highest `min_rate`, or else from the least pilot share."""


def title_of(parameter: str) -> str:
    """Return a parameter's name as it stands in a sentence."""
    return parameter.replace("doppler", "Doppler").replace("_", " ")


def marked(row: TradeoffRow) -> str:
    """Return the link's name for a table or a legend."""
    return f"{row.link} (ambiguous)" if row.ambiguous else row.link


def values(rows: Sequence[TradeoffRow], name: str) -> Array:
    """Return a column as floats, with NaN for None."""
    return np.array([getattr(row, name) for row in rows], float)
