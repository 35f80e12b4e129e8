"""What `scenarios` may use of this package beyond its public names.

`estimate_curve` runs an estimator on a `SnrCurve` of SNRs, and `places_of` reads its `Estimate` along a
link's coordinates. `search_missed` compares its `Paths` with the true ones in `GroundTruth`. `ambiguity`
tells which targets a frame confuses. `Locator` finds each `Match` of a known signal in a stream of samples.
`payload_of` tells what bits a frame carries, and `bit_errors` counts those that a detector gets wrong.
A `DetectionModel` gives the probability of detection at many places, for one of the `FLUCTUATIONS`.
"""

from estimators._base.bits import bit_errors, payload_of
from estimators._base.estimator import GroundTruth, Paths, SnrCurve, estimate_curve, places_of, search_missed
from estimators._detection.marcum import FLUCTUATIONS
from estimators._detection.probability import DetectionModel
from estimators._search.uniqueness import ambiguity
from estimators._streams.occurrences import Locator, Match

__all__ = [
    "FLUCTUATIONS",
    "DetectionModel",
    "GroundTruth",
    "Locator",
    "Match",
    "Paths",
    "SnrCurve",
    "ambiguity",
    "bit_errors",
    "estimate_curve",
    "payload_of",
    "places_of",
    "search_missed",
]
