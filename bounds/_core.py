"""What `scenarios` may use of this package beyond its public names.

A study already holds each trial's Gram matrix, and needs the bound for thousands of scenes at once.
`average_gram` is that matrix averaged over a symbol source, and `variances_from_grams` turns either
kind into the bound on each coordinate, with no warning and no result object. `bound_from` inverts
one `FisherInformation` again with other parameters known. `unknown_data_variances` is the bound of one
`PathSet` at several SNRs, for a receiver that knows the pilots alone; `unknown_data_blocks` tells its cost.
`first_draws` checks that bounds and rates can take a scene, and `SETTLED` is the error at which a mean
over one is good enough. `clutter_grams` are the Gram matrices in clutter. `misfit` gives the misspecified
bound of some trials, and `misfit_warnings` its caveats. `html_table` writes a table for a notebook.

A trade-off takes the `frame_figures` of a `Decoding`, whose known parameters `ParameterOrder` marks and whose
alphabet `alphabet_of` checks. A `Receiver` turns SINRs into a rate. A long frame that `can_fold` is taken by
the blocks of its `SymbolCut`. A `BlockFrame` is designed by its `performance` under some `Criteria`, through
the `Slopes` of some `Channels`, and by its `SidelobeLevels` and its `PeakPower`. `distortion_of` measures the
`Distortion` that a link's `costly_impairments` do to the `moments_of` a frame.

A map takes `position_crb` in two steps: `gather_evidence` gives the `Evidence`, with one `PairView` for each
pair, and `bound_from_evidence` adds up the pairs that count. `for_each` gives each pair its own argument.

A precoder is designed on the `CovarianceInformation`, which is linear in the transmit covariance, and judged
in a random scene by its `drawn_information`.
"""

from bounds._crb.bound import bound_from
from bounds._design.evaluation import can_fold, frame_figures
from bounds._design.figures import Criteria, performance
from bounds._design.gradients import BlockFrame, Slopes
from bounds._design.limits import PeakPower, SidelobeLevels
from bounds._fisher.average import average_gram
from bounds._fisher.blocks import CACHE_ENTRIES, Channels
from bounds._fisher.clutter import clutter_grams
from bounds._fisher.html import html_table
from bounds._fisher.inverse import variances_from_grams
from bounds._fisher.parameters import ParameterOrder
from bounds._fisher.paths import PathSet, moments_of
from bounds._fisher.symbol_cut import SymbolCut, symbol_cut
from bounds._fisher.unknown_data import unknown_data_blocks, unknown_data_variances
from bounds._misspecified.bound import check_links, misfit_warnings
from bounds._misspecified.fit import Misfit, misfit
from bounds._position.bound import bound_from_evidence
from bounds._position.evidence import Evidence, PairView, for_each, gather_evidence
from bounds._precoding.drawn import drawn_information
from bounds._precoding.information import CovarianceInformation
from bounds._rate.decoding import Decoding
from bounds._rate.hardware import Distortion, costly_impairments, distortion_of
from bounds._rate.rate import CSI, DRAW_TOLERANCE, ROUGH_RATE, SETTLED, alphabet_of, first_draws
from bounds._rate.receiver import RECEIVERS, Receiver

__all__ = [
    "CACHE_ENTRIES",
    "CSI",
    "DRAW_TOLERANCE",
    "RECEIVERS",
    "ROUGH_RATE",
    "SETTLED",
    "BlockFrame",
    "Channels",
    "CovarianceInformation",
    "Criteria",
    "Decoding",
    "Distortion",
    "Evidence",
    "Misfit",
    "PairView",
    "ParameterOrder",
    "PathSet",
    "PeakPower",
    "Receiver",
    "SidelobeLevels",
    "Slopes",
    "SymbolCut",
    "alphabet_of",
    "average_gram",
    "bound_from",
    "bound_from_evidence",
    "can_fold",
    "check_links",
    "clutter_grams",
    "costly_impairments",
    "distortion_of",
    "drawn_information",
    "first_draws",
    "for_each",
    "frame_figures",
    "gather_evidence",
    "html_table",
    "misfit",
    "misfit_warnings",
    "moments_of",
    "performance",
    "symbol_cut",
    "unknown_data_blocks",
    "unknown_data_variances",
    "variances_from_grams",
]
