"""Ready operating points: a grid, two waveforms, a target and a search window."""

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
    """A grid, two waveforms, a target and a search window that suit each other, as `preset` returns them.

    Attributes
    ----------
    name : str
        The name of the preset.
    grid : mapping
        The keywords that every waveform takes, as in ``OTFS(**point.grid)``.
    afdm : Waveform
        AFDM on this grid, with C = 2α + 1 chirp wraps for a target Doppler of α subcarrier spacings.
    ofdm : Waveform
        OFDM on this grid.
    target : Target
        One target, with a gain of 1.
    window : SearchWindow
        The delays and Dopplers to search.
    carrier : float or None
        The carrier frequency in hertz, or None if the preset states none.

    Examples
    --------
    >>> from scenarios import preset
    >>> from waveforms import OCDM
    >>> point = preset("paper")
    >>> OCDM(**point.grid).n_subcarriers
    128
    """

    name: str
    grid: Mapping[str, Any]
    afdm: Waveform
    ofdm: Waveform
    target: Target
    window: SearchWindow
    carrier: float | None


def preset(name: str) -> OperatingPoint:
    """Return a ready operating point.

    Parameters
    ----------
    name : {"paper", "vehicular", "leo"}
        The point of Lyu and Shi's paper; a car at 250 km/h, seen at 28 GHz; or a satellite in low Earth
        orbit, seen at 12.5 GHz. Letter case does not matter.

    Returns
    -------
    OperatingPoint
        Its grid, waveforms, target and search window.

    Examples
    --------
    >>> from scenarios import preset
    >>> round(preset("leo").target.doppler / 1e3, 1)  # in kHz
    630.4
    """
    builder = Builder(complete(Spec(preset=str(name))), Catalogue(Path()))
    return OperatingPoint(
        name=str(builder.spec.preset),
        grid=builder.grid.keywords,
        afdm=builder.senders()[0].waveform,
        ofdm=OFDM(**builder.grid.keywords),
        target=builder.fixed_targets()[0],
        window=builder.window(),
        carrier=builder.spec.grid.carrier,
    )
