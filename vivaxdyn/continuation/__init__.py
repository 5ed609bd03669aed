"""Bifurcation diagrams: one interface over the native and the PyDSTool engine."""
