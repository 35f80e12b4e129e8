"""What do I want to compare? Monte Carlo studies, plots, files and the command line.

Names load on first use, so that `wavebound --help` does not wait for numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios._captures.capture import Capture
    from scenarios._captures.finding import Occurrence, find_occurrences
    from scenarios._captures.reading import open_capture
    from scenarios._captures.writing import write_frame
    from scenarios._communication.bit_errors import BitErrorRates, bit_error_rate
    from scenarios._communication.tradeoff import tradeoff
    from scenarios._communication.tradeoff_result import Tradeoff
    from scenarios._coverage.coverage import Coverage, coverage_map
    from scenarios._design.comparison import compare_frames
    from scenarios._design.comparison_result import FrameComparison
    from scenarios._design.design import Design
    from scenarios._design.designer import design_frame
    from scenarios._plots.frames import plot_frame
    from scenarios._plots.maps import plot_beam_pattern, plot_delay_doppler_map, plot_range_angle_map
    from scenarios._plots.signals import (
        plot_ambiguity,
        plot_ambiguity_cut,
        plot_channel_matrix,
        plot_papr,
        plot_spectrum,
    )
    from scenarios._results.results import Results
    from scenarios._results.row import Row
    from scenarios._scenario.presets import OperatingPoint, preset
    from scenarios._scenario.scenario import Scenario
    from scenarios._study.monte_carlo import MonteCarlo
    from scenarios._study.plan import StudyWarning
    from scenarios._study.sweep import Sweep
    from waveforms import Multipath, UniformTargets

__all__ = [
    "BitErrorRates",
    "Capture",
    "Coverage",
    "Design",
    "FrameComparison",
    "MonteCarlo",
    "Multipath",
    "Occurrence",
    "OperatingPoint",
    "Results",
    "Row",
    "Scenario",
    "StudyWarning",
    "Sweep",
    "Tradeoff",
    "UniformTargets",
    "bit_error_rate",
    "compare_frames",
    "coverage_map",
    "design_frame",
    "find_occurrences",
    "open_capture",
    "plot_ambiguity",
    "plot_ambiguity_cut",
    "plot_beam_pattern",
    "plot_channel_matrix",
    "plot_delay_doppler_map",
    "plot_frame",
    "plot_papr",
    "plot_range_angle_map",
    "plot_spectrum",
    "preset",
    "tradeoff",
    "write_frame",
]

_MODULES = {
    "_captures.capture": ("Capture",),
    "_captures.finding": ("Occurrence", "find_occurrences"),
    "_captures.reading": ("open_capture",),
    "_captures.writing": ("write_frame",),
    "_communication.bit_errors": ("BitErrorRates", "bit_error_rate"),
    "_communication.tradeoff": ("tradeoff",),
    "_communication.tradeoff_result": ("Tradeoff",),
    "_coverage.coverage": ("Coverage", "coverage_map"),
    "_design.comparison": ("compare_frames",),
    "_design.comparison_result": ("FrameComparison",),
    "_design.design": ("Design",),
    "_design.designer": ("design_frame",),
    "_plots.frames": ("plot_frame",),
    "_plots.maps": ("plot_beam_pattern", "plot_delay_doppler_map", "plot_range_angle_map"),
    "_plots.signals": (
        "plot_ambiguity",
        "plot_ambiguity_cut",
        "plot_channel_matrix",
        "plot_papr",
        "plot_spectrum",
    ),
    "_results.results": ("Results",),
    "_results.row": ("Row",),
    "_scenario.presets": ("OperatingPoint", "preset"),
    "_scenario.scenario": ("Scenario",),
    "_study.monte_carlo": ("MonteCarlo",),
    "_study.plan": ("StudyWarning",),
    "_study.sweep": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if name in __all__:  # the scenes
        return getattr(import_module("waveforms"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
