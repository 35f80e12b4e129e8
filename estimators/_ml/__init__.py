"""The maximum-likelihood estimators, for known symbols and for pilots among unknown data."""
