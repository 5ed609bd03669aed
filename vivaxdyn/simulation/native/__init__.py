"""The compiled stepper."""
