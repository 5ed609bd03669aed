"""Lyapunov exponents and orbit diagrams."""
