"""How well could anyone do? Fisher information and bounds for any link."""

from bounds._crb.bound import CramerRaoBound, crb
from bounds._fisher.information import FisherInformation, fisher_information
from bounds._fisher.inverse import UnidentifiableWarning
from bounds._misspecified.bound import MisspecifiedBound, misspecified_crb
from bounds._position.bound import PositionBound, position_crb
from bounds._position.tracking import TrackingBound, tracking_crb
from bounds._rate.rate import achievable_rate
from bounds._ziv_zakai.bound import ZivZakaiBound, ziv_zakai

__all__ = [
    "CramerRaoBound",
    "FisherInformation",
    "MisspecifiedBound",
    "PositionBound",
    "TrackingBound",
    "UnidentifiableWarning",
    "ZivZakaiBound",
    "achievable_rate",
    "crb",
    "fisher_information",
    "misspecified_crb",
    "position_crb",
    "tracking_crb",
    "ziv_zakai",
]
