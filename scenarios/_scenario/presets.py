"""Ready operating points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from estimators import SearchWindow
from scenarios._scenario.build import Builder
from scenarios._scenario.catalogue import Catalogue
from scenarios._scenario.defaults import complete
from scenarios._scenario.schema import Spec
from waveforms import OFDM, Target, Waveform


@attrs.frozen
class OperatingPoint:
    """What `preset` returns.

    Attributes
    ----------
    grid : the keywords of any waveform, as in `OTFS(**point.grid)`.
    afdm, ofdm : those two on this grid, AFDM with C = 2α + 1 for the target's Doppler.
    carrier : in hertz; None where the point states none.
    """

    name: str
    grid: Mapping[str, Any]
    afdm: Waveform
    ofdm: Waveform
    target: Target
    window: SearchWindow
    carrier: float | None


def preset(name: str) -> OperatingPoint:
    """The operating point "paper" (Lyu and Shi's), "vehicular" or "leo" (low Earth orbit).

    >>> round(preset("leo").target.doppler / 1e3, 1)
    630.4
    """
    builder = Builder(complete(Spec(preset=str(name))), Catalogue(Path()))
    grid, spec = builder.grid.keywords, builder.spec
    afdm, target = builder.senders()[0].waveform, builder.fixed_targets()[0]
    return OperatingPoint(
        str(spec.preset), grid, afdm, OFDM(**grid), target, builder.window(), spec.grid.carrier
    )
