"""Equilibria, characteristic roots, normal forms and Lyapunov exponents."""
