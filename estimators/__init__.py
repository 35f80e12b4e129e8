"""What do these samples say? Estimators of delay and Doppler for any link."""

from estimators._estimator import Estimate, Estimator
from estimators._maximum_likelihood import MaximumLikelihood
from estimators._uniqueness import AmbiguityWarning
from waveforms._window import SearchWindow

__all__ = [
    "AmbiguityWarning",
    "Estimate",
    "Estimator",
    "MaximumLikelihood",
    "SearchWindow",
]
