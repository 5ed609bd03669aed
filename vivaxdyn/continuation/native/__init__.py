"""The native engine: one arclength core, and a small defining system for each kind of branch."""
