import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


class Command:
    """Runs the installed `vivaxdyn` in a scratch folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, line, status=0, env=None):
        program = Path(sys.executable).parent / "vivaxdyn"
        done = subprocess.run(
            [program, *shlex.split(line)], cwd=self.folder, env=os.environ | (env or {}), capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def json(self, line, status=0):
        return json.loads(self(f"{line} --json", status).stdout, parse_constant=pytest.fail)

    def refusal(self, line):
        return self(line, status=2).stderr


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)
