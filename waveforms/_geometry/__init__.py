"""Links in space: where their ends stand, what they measure of a target, and at what SNR."""
