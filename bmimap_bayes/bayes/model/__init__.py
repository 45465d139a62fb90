"""The mapping model: its priors, its errors and its PyMC graph."""
