"""The Ziv-Zakai bound."""
