import shutil
import subprocess

import numpy as np
import pytest


def run_xppaut(text, folder):
    """The rows that the real program computes for this file."""
    if not shutil.which("xppaut"):
        pytest.skip("the xppaut program is not installed")
    (folder / "run.ode").write_text(text, encoding="ascii")
    command = ["xppaut", "run.ode", "-silent"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, timeout=120)
    assert (folder / "output.dat").exists(), done.stdout[-500:]
    return np.loadtxt(folder / "output.dat", ndmin=2)
