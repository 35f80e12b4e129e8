"""What `scenarios` may use of this package beyond its public names.

`estimate_curve` runs an estimator on a `Curve` of SNRs, and `places_of` reads its `Estimate` along a
link's coordinates. `Locator` finds each `Match` of a known signal in a stream of samples.
`payload_of` tells what bits a frame carries, and `bit_errors` counts those that a detector gets wrong.
"""

from estimators._base.bits import bit_errors, payload_of
from estimators._base.estimator import Curve, estimate_curve, places_of
from estimators._streams.occurrences import Locator, Match

__all__ = ["Curve", "Locator", "Match", "bit_errors", "estimate_curve", "payload_of", "places_of"]
