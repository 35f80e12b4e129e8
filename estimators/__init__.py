"""What do these samples say? Estimators of delay and Doppler for any link."""

from estimators._base.conformance import check_estimator
from estimators._base.data_detector import LMMSE, DataDetector
from estimators._base.estimator import Estimate, Estimator, UnsuitableLinkError
from estimators._base.one_tap import OneTap
from estimators._baselines.cfar import CellAveragingCFAR
from estimators._baselines.comb_periodogram import CombPeriodogram
from estimators._baselines.matched_filter import MatchedFilter
from estimators._baselines.matching_pursuit import MatchingPursuit
from estimators._baselines.music import MUSIC
from estimators._baselines.periodogram import Periodogram
from estimators._baselines.pilot_peak import PilotPeak
from estimators._baselines.pilot_threshold import PilotThreshold
from estimators._detection.detector import Detector
from estimators._ml.maximum_likelihood import MaximumLikelihood
from estimators._ml.pilot_aided import PilotAidedML
from estimators._position.locate import Location, locate
from estimators._search.uniqueness import AmbiguityWarning
from waveforms._core import SearchWindow

__all__ = [
    "LMMSE",
    "MUSIC",
    "AmbiguityWarning",
    "CellAveragingCFAR",
    "CombPeriodogram",
    "DataDetector",
    "Detector",
    "Estimate",
    "Estimator",
    "Location",
    "MatchedFilter",
    "MatchingPursuit",
    "MaximumLikelihood",
    "OneTap",
    "Periodogram",
    "PilotAidedML",
    "PilotPeak",
    "PilotThreshold",
    "SearchWindow",
    "UnsuitableLinkError",
    "check_estimator",
    "locate",
]
