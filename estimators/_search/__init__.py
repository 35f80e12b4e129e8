"""The search for the maximum of a likelihood: a grid, Newton's method, and a beam search for several targets.

Start with `search.py`, which finds one target, and then read `targets.py`, which finds several.
"""
