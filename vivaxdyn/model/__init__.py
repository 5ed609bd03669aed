"""Symbolic models: expressions, their grammar, model files and conservation laws."""
