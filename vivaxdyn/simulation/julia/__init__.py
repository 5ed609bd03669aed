"""The back end that runs DifferentialEquations.jl through diffeqpy."""
