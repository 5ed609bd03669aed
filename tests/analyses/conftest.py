import importlib
from functools import cache
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def analyses_folder():
    return Path(__file__).parents[2] / "analyses"


@pytest.fixture(scope="session")
def script(analyses_folder):
    """Imports a script by name, with its folder on the path as when it is run."""

    def imported(name):
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(analyses_folder)
            return importlib.import_module(name)

    return imported


@pytest.fixture(scope="session")
def table(script):
    """A script's claims, by their text."""
    return cache(lambda name: {row.claim: row for row in script(name).claims()})
