"""Finding a known signal, the reference, in a long recording.

`occurrences` runs the steps. `sliding` correlates the recording on a grid, `fitting` refines the peaks by
maximum likelihood, `hypothesis_test` chooses among those that overlap, and `diagnosis` explains poor matches.

Lags and starts are in samples, and Dopplers in cycles per sample. A Doppler cell is one over the reference's
length. A score is a squared normalised correlation, between 0 and 1. A segment is the part of the recording
that the reference covers at one lag.
"""
