"""Grids and samples of parameter values, measured on any number of workers."""
