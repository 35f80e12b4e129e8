"""What `bounds`, `estimators` and `scenarios` may use of this package beyond its public names.

Nothing else that starts with an underscore crosses the package's line. The contract:

- **The link in its own units.** `model_of(link)` gives a `LinkModel`: the link as an operator on flat frames.
  Its `units` convert between SI *places* and *coords* in working units, its `shapes` flatten users' frames,
  and its `streams` draw symbols. Generic code follows its list of `Coordinate`s, and never asks which
  waveform, channel or array it has. `SPATIAL` names those that arrays measure. A
  window in working units is a `Region`, which azimuth and elevation bend within the visible disc.
- **Echoes.** `model.echoes(symbols)` gives `Echoes`: unit-gain echoes a, their derivatives and their
  correlation yᴴa with a frame, in an orthonormal basis of the channel's choice. Inner products are all
  that may be read from that basis. Where a channel can, it offers the correlation as a `CorrelationTable`.
  An `ArrayScan` gives it one factor at a time, as `CellMaps`.
- **One covariance.** An `Operator` G takes Gaussian unknowns to the receiver, and a `DataOperator` a
  frame's data. `Covariance` solves with G·Gᴴ + N0·I, `Factored` by blocks or `Iterative` without matrices.
  `Solvers` chooses between the two. `tones_of` gives frames in frequency, and the channel's tap at each tone.
- **Clutter.** `clutter_of(link)` gives its `ClutterModes`. A `ClutterCovariance` factorises them for some
  frames, and `WhitenedEchoes` turn them into white noise.
- **Inputs.** A `Usage` states which parts of a link or keys of a scenario are used, and refuses the rest.
- **One path.** `simulate` sends frames along a link's `signal_path`, and gives a `Reception`. No
  other code draws the receiver's noise. `assumed_link` is what the receiver takes the link for.
- **Scenes.** `Sampler.of` wraps anything that is `SceneLike`, and gives each `Draw` and any `Mean` over
  them. `as_targets`, `as_scene`, `as_source` and `as_window` check what a user passes.
- **Geometry.** A `StateLayout` orders a deployment's unknowns, gives what a `RadarPair` measures of them, and
  inverts the information on them. `nodes_of` a pair gives each `Node`, and `link_of` gives its link for
  targets that are near or far. `SeparatedGram` gives a link's Gram matrix at many places.
- **Optimisation.** `DampedNewton` runs many small local fits at once. A subclass gives the step.
- **Input checks.** Each error of `checks` names the argument, its value and the remedy.
- **Users' classes.** `faults_of` lists what a link and its source break.
- **Array helpers,** numbers with units, and progress bars.
- **For methods that are specific by nature** (the paper's closed forms, baselines, bit errors):
  `daft_rates`, `peak_samples`, `SNAP` and `unwrapped`.
"""

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, complex_normal, energy, gram, power, ramp, real_inner
from waveforms._channels.correlation_table import CorrelationTable
from waveforms._channels.echoes import Echoes, EchoTable, Normal, normalised_power
from waveforms._channels.staircase import SNAP
from waveforms._covariance.choice import Solvers
from waveforms._covariance.clutter import ClutterCovariance
from waveforms._covariance.operator import DataOperator, Operator
from waveforms._covariance.solvers import Covariance, Factored, Iterative, SlowConvergenceError, log_det
from waveforms._covariance.tones import tones_of
from waveforms._covariance.whitened import WhitenedEchoes
from waveforms._geometry.node import Node
from waveforms._geometry.pair import (
    as_pairs,
    in_view,
    is_near,
    link_of,
    nodes_of,
    path_offset,
    require_accelerating,
    require_in_view,
    require_off_nodes,
    warn_past_prefix,
)
from waveforms._geometry.points import as_points, in_space
from waveforms._geometry.state import CLOCKS, StateErrors, StateLayout, root_trace
from waveforms._link.array_scan import ArrayScan, CellMaps
from waveforms._link.clutter_modes import ClutterModes
from waveforms._link.conformance import faults_of, reporting
from waveforms._link.coordinates import Coordinate, Distance
from waveforms._link.leakage import symbol_leakage
from waveforms._link.link import agreed_carrier, assumed_link, clutter_of, model_of, on_carrier, signal_path
from waveforms._link.model import LinkModel
from waveforms._link.path import Reception, SignalPath, simulate
from waveforms._link.sampler import FLUCTUATIONS, GAIN_PHASES, Draw, Mean, Sampler
from waveforms._link.separated import SeparatedGram
from waveforms._link.units import Region
from waveforms._link.usage import ECHO_PARTS, IDEAL_HARDWARE, Usage
from waveforms._metrics.bandwidth import unequal_frames
from waveforms._metrics.signal import peak_samples
from waveforms._modulation.probes import daft_rates
from waveforms._newton import DampedNewton
from waveforms._progress import announced, progress_bar, showing, tracked
from waveforms._scene.antennas import has_own_steering, own_steering
from waveforms._scene.profiles import PROFILES
from waveforms._scene.scene import SceneLike, as_scene
from waveforms._scene.target import (
    MAX_TARGETS,
    SPATIAL,
    SPEED_OF_LIGHT,
    Targets,
    as_targets,
)
from waveforms._scene.window import SearchWindow, as_window, steady_by_default
from waveforms._symbols.frame import unwrapped
from waveforms._symbols.sources import Source, as_source, require_source
from waveforms._units import quantity, si_prefix

__all__ = [
    "CLOCKS",
    "ECHO_PARTS",
    "FLUCTUATIONS",
    "GAIN_PHASES",
    "IDEAL_HARDWARE",
    "MAX_TARGETS",
    "PROFILES",
    "SNAP",
    "SPATIAL",
    "SPEED_OF_LIGHT",
    "Array",
    "ArrayScan",
    "CellMaps",
    "ClutterCovariance",
    "ClutterModes",
    "Coordinate",
    "CorrelationTable",
    "Covariance",
    "DampedNewton",
    "DataOperator",
    "Distance",
    "Draw",
    "EchoTable",
    "Echoes",
    "Factored",
    "Iterative",
    "LinkModel",
    "Mean",
    "Node",
    "Normal",
    "Operator",
    "Reception",
    "Region",
    "Sampler",
    "SceneLike",
    "SearchWindow",
    "SeparatedGram",
    "SignalPath",
    "SlowConvergenceError",
    "Solvers",
    "Source",
    "StateErrors",
    "StateLayout",
    "Targets",
    "Usage",
    "WhitenedEchoes",
    "agreed_carrier",
    "announced",
    "as_pairs",
    "as_points",
    "as_scene",
    "as_source",
    "as_targets",
    "as_window",
    "assumed_link",
    "batches",
    "checks",
    "cis",
    "clutter_of",
    "complex_normal",
    "daft_rates",
    "energy",
    "faults_of",
    "gram",
    "has_own_steering",
    "in_space",
    "in_view",
    "is_near",
    "link_of",
    "log_det",
    "model_of",
    "nodes_of",
    "normalised_power",
    "on_carrier",
    "own_steering",
    "path_offset",
    "peak_samples",
    "power",
    "progress_bar",
    "quantity",
    "ramp",
    "real_inner",
    "reporting",
    "require_accelerating",
    "require_in_view",
    "require_off_nodes",
    "require_source",
    "root_trace",
    "showing",
    "si_prefix",
    "signal_path",
    "simulate",
    "steady_by_default",
    "symbol_leakage",
    "tones_of",
    "tracked",
    "unequal_frames",
    "unwrapped",
    "warn_past_prefix",
]
