"""The link, and its model in the units that bounds and estimators work in."""
