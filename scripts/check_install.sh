#!/usr/bin/env bash
# Installs the project in a new environment outside the checkout and runs the main job with both engines.
# Usage: scripts/check_install.sh PYTHON wheel|git
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export VIVAXDYN_CACHE="$scratch/cache"

"$1" -m venv env
if [ "$2" = git ]; then
    env/bin/pip install --quiet "git+file://$project"
else
    env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$project"
    env/bin/pip install --quiet dist/*.whl
fi
env/bin/vivaxdyn bifurcate vector-delay --scenario oscillating --vary tau=0:40 --cross-check --out results
env/bin/vivaxdyn report two-species --out results
env/bin/python - <<'PYTHON'
from pathlib import Path

import vivaxdyn as vd

result = vd.load_result("results/cross-check.json")
assert result.agrees and [point.kind for point in result.points] == ["hopf", "hopf"]
for shipped in ("py.typed", "julia_env/Project.toml"):
    assert (Path(vd.__file__).parent / shipped).is_file(), shipped
PYTHON
