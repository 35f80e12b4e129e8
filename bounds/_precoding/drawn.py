"""The Cramér-Rao bound in each of some draws of a random scene."""

import numpy as np

from bounds._fisher.average import average_gram
from bounds._fisher.information import FisherInformation
from bounds._fisher.parameters import ParameterOrder, normalised_information
from waveforms import Link, SymbolSource
from waveforms._core import Draw, model_of, tracked


def drawn_information(
    link: Link, source: SymbolSource, draw: Draw, snr_db: float, seed: int
) -> FisherInformation:
    """Return what `fisher_information` gives for each of the scenes `draw`, which are its batch axis.

    The link has no clutter, and the receiver knows the symbols of `source`.
    """
    model = model_of(link)
    coords = model.units.to_working(draw.places)
    grams = np.array([average_gram(model, source, scene, seed).mean for scene in tracked(coords, "bound")])
    matrix, scales = normalised_information(model, grams, coords, draw.gains)
    first_amplitudes = 10 ** (snr_db / 20) * np.abs(draw.gains[:, 0]) / draw.reference
    order = ParameterOrder(model.coordinates, draw.gains.shape[1], several=True)
    title = f"{link.label} channel, SNR {snr_db:g} dB, in {len(matrix)} draws of the scene"
    return FisherInformation(matrix, scales / first_amplitudes[:, None], order, None, title, link)
