"""Which precoder to return: the program's optimum, unless maximum likelihood would be misled by it.

The optimum has few streams. Where the transmit array alone tells directions apart, as in a bistatic link, its
sidelobes then return the same echo as the target does. A little power in all the directions that no user
hears makes the echoes differ, as they do with equal power. So the least such share is set aside, and the
program gets the rest.
"""

from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.reporting import Assessment, PrecoderJudge
from scenarios._precoding.row import weighted
from scenarios._precoding.search import PrecoderSearch
from waveforms._core import Array, tracked

_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6)
_HARMLESS = 0.1  # errors at rival directions may add this share of the CRB to the mean square error


def best_design(search: PrecoderSearch, judge: PrecoderJudge, wanted_db: Array) -> PrecoderDesign:
    """Return the design that gives the users the SINRs `wanted_db`."""
    optimum = judge.assess(search.precoder(wanted_db))
    wants_plain_optimum = search.problem.min_gain_db is None
    # What equal power cannot tell apart, such as a grating lobe of both arrays, no spreading can.
    if wants_plain_optimum or not optimum.is_ambiguous or judge.equal_power.is_ambiguous:
        return judge.design(optimum, wanted_db)
    for share in tracked(_SHARES, "ambiguity"):
        precoder = search.spread_precoder(wanted_db, share)
        if precoder is None:
            break
        spread = judge.assess(precoder)
        if spread.rival is None or spread.rival.excess < _HARMLESS:
            return judge.design(spread, wanted_db, _spread_note(share, spread, optimum))
    return judge.design(optimum, wanted_db)


def _spread_note(share: float, spread: Assessment, optimum: Assessment) -> str:
    loss = weighted(spread.figures.rows) / weighted(optimum.figures.rows) - 1
    return (
        f"{100 * share:g}% of the power is spread over all directions, or ML would take a sidelobe for a "
        f"target. That adds {loss:.1%} to the root CRB. A narrow enough window needs no spreading."
    )
