"""What do these samples say? Estimators of delay and Doppler for any link."""

from estimators._conformance import check_estimator
from estimators._detector import Detector
from estimators._estimator import Estimate, Estimator, UnsuitableLinkError
from estimators._matched_filter import MatchedFilter
from estimators._maximum_likelihood import MaximumLikelihood
from estimators._periodogram import Periodogram
from estimators._pilot_peak import PilotPeak
from estimators._uniqueness import AmbiguityWarning
from waveforms._window import SearchWindow

__all__ = [
    "AmbiguityWarning",
    "Detector",
    "Estimate",
    "Estimator",
    "MatchedFilter",
    "MaximumLikelihood",
    "Periodogram",
    "PilotPeak",
    "SearchWindow",
    "UnsuitableLinkError",
    "check_estimator",
]
