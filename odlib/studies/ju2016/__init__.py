"""Ju et al. 2016: orbits and baselines of GRACE through ten manoeuvres."""
