"""Designing the transmit beams: the least CRB at the users' SINRs.

`problem` checks the request, `subspace` finds the few directions that matter, and `program` solves the
semidefinite program there. `reporting` then judges the precoder with code that the design did not use, and
`choice` spreads a little power if maximum likelihood would be misled by the optimum.
"""
