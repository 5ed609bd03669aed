"""Hypothesis profiles: `ci` repeats the same few examples, and HYPOTHESIS_PROFILE=long draws many new ones."""

import os

from hypothesis import HealthCheck, settings

_UNTIMED = settings(deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow], print_blob=True)
settings.register_profile("ci", _UNTIMED, max_examples=15, derandomize=True)
settings.register_profile("long", _UNTIMED, max_examples=500, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "ci"))
