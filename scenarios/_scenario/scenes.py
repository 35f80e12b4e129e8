"""The random scenes of `waveforms`, which `scenarios` offers too because most studies need one.

`lazy_loader` loads names only from a package's own modules, so they pass through this one.
"""

from waveforms import Multipath, UniformTargets

__all__ = ["Multipath", "UniformTargets"]
