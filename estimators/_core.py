"""What `scenarios` may use of this package beyond its public names.

`places_of` reads an `Estimate` along a link's coordinates, `Locator` finds each `Match` of a known
signal in a stream of samples, and `lmmse` detects data symbols.
"""

from estimators._base.estimator import places_of
from estimators._ml.lmmse import lmmse
from estimators._streams.occurrences import Locator, Match

__all__ = ["Locator", "Match", "lmmse", "places_of"]
