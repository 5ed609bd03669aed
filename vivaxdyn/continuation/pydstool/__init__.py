"""The PyDSTool engine. `engine` and `supervisor` run in the user's process; PyCont runs only under `worker`."""
