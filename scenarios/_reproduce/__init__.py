"""Lyu and Shi's tables, figures and claims, recomputed."""
