"""Prints a symbolic model as machine code and in other languages."""
