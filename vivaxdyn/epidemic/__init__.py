"""Reproduction numbers, elasticities, and checks of conservation and ranges."""
