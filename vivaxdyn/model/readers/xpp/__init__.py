"""Reads XPPAUT's .ode files."""
