"""How well could anyone do? Fisher information and bounds for any link."""

from bounds._crb import CramerRaoBound, crb
from bounds._fisher import FisherInformation, fisher_information
from bounds._inverse import UnidentifiableWarning
from bounds._ziv_zakai import ZivZakaiBound, ziv_zakai

__all__ = [
    "CramerRaoBound",
    "FisherInformation",
    "UnidentifiableWarning",
    "ZivZakaiBound",
    "crb",
    "fisher_information",
    "ziv_zakai",
]
