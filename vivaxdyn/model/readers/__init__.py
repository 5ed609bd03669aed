"""Readers that turn users' files into the sections of a model."""
