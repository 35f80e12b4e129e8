"""The summary of a study: a short table and a verdict.

`overview` makes the table. For the verdict, `efficiency` judges each curve, and `comparisons` compares links
with the tests in `scores`. Both yield the records of `findings`. `merging` groups the records that agree, and
only `wording` turns them into text. `summary` puts it all together.
"""
