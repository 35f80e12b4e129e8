"""What `scenarios` may use of this package beyond its public names.

`Locator` finds each `Match` of a known signal in a stream of samples, and `lmmse` detects data symbols.
"""

from estimators._ml.lmmse import lmmse
from estimators._streams.occurrences import Locator, Match

__all__ = ["Locator", "Match", "lmmse"]
