"""The benchmarks, one module for each area. Each has `rows()`, which yields `Row`s."""
