"""What `scenarios` may use of this package beyond its public names.

`estimate_curve` runs an estimator on a `Curve` of SNRs, and `places_of` reads its `Estimate` along a
link's coordinates. `Locator` finds each `Match` of a known signal in a stream of samples, and
`lmmse` detects data symbols.
"""

from estimators._base.estimator import Curve, estimate_curve, places_of
from estimators._ml.lmmse import lmmse
from estimators._streams.occurrences import Locator, Match

__all__ = ["Curve", "Locator", "Match", "estimate_curve", "lmmse", "places_of"]
