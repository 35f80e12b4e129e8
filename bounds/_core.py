"""What `scenarios` may use of this package beyond its public names.

A study already holds each trial's Gram matrix, and needs the bound for thousands of scenes at once.
`average_gram` is that matrix averaged over a symbol source, and `position_variances` turns either
kind into the bound on each coordinate, with no warning and no result object. `bound_from` inverts
one `FisherInformation` again with other parameters known. `unknown_data_variances` is the bound of one
`PathSet` at several SNRs, for a receiver that knows the pilots alone; `unknown_data_blocks` tells its cost.
`first_draws` checks that bounds and rates can take a scene, and `SETTLED` is the error at which a mean
over one is good enough. A frame is designed by its `figures` in some `Channels`, its `SidelobeLevels` and its
`PeakPower`. `clutter_grams` are the Gram matrices in clutter. `misfit` gives the misspecified bound of some
trials, and `misfit_warnings` its caveats. `distortion_of` measures the `Distortion` that a link's
`costly_impairments` do to a frame of some `Moments`.
"""

from bounds._crb.bound import bound_from
from bounds._design.figures import Channels, figures
from bounds._design.limits import PeakPower, SidelobeLevels
from bounds._fisher.average import average_gram
from bounds._fisher.blocks import Moments, PathSet
from bounds._fisher.clutter import clutter_grams
from bounds._fisher.inverse import position_variances
from bounds._fisher.unknown_data import unknown_data_blocks, unknown_data_variances
from bounds._misspecified.bound import check_links, misfit_warnings
from bounds._misspecified.fit import Misfit, misfit
from bounds._rate.hardware import Distortion, costly_impairments, distortion_of
from bounds._rate.rate import CSI, DRAW_TOLERANCE, SETTLED, first_draws
from bounds._rate.receiver import RECEIVERS

__all__ = [
    "CSI",
    "DRAW_TOLERANCE",
    "RECEIVERS",
    "SETTLED",
    "Channels",
    "Distortion",
    "Misfit",
    "Moments",
    "PathSet",
    "PeakPower",
    "SidelobeLevels",
    "average_gram",
    "bound_from",
    "check_links",
    "clutter_grams",
    "costly_impairments",
    "distortion_of",
    "figures",
    "first_draws",
    "misfit",
    "misfit_warnings",
    "position_variances",
    "unknown_data_blocks",
    "unknown_data_variances",
]
