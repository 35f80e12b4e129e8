"""How well could anyone do? Fisher information and bounds for any link."""

from bounds._crb import CramerRaoBound, crb
from bounds._fisher import FisherInformation, fisher_information
from bounds._inverse import UnidentifiableWarning

__all__ = [
    "CramerRaoBound",
    "FisherInformation",
    "UnidentifiableWarning",
    "crb",
    "fisher_information",
]
