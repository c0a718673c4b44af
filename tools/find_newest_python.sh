#!/usr/bin/env bash
# Print the path of the newest Python that is installed, or that micromamba can install in FOLDER.
# The limit is the last version for which pyproject.toml builds wheels, as JAX and Numba follow a new one only later.
# Usage: find_newest_python.sh FOLDER
set -euo pipefail
shopt -s nullglob
limit=$(grep '^build = "cp' pyproject.toml | grep -o 'cp3[0-9]*' | tail -1 | cut -c4-)
if [ ! -x "$1/bin/python3" ] && command -v micromamba > /dev/null; then
    micromamba create --quiet --yes --prefix "$1" --channel conda-forge "python<3.$((limit + 1))a0" >&2 ||
        echo "micromamba failed, so only the installed Pythons count." >&2
fi
candidates=("$1/bin/python3" $(compgen -c python3 | grep -E '^python3(\.[0-9]+)?$'))
if command -v pyenv > /dev/null; then
    candidates+=("$(pyenv root)"/versions/*/bin/python3)
fi
for python in "${candidates[@]}"; do
    "$python" -c "import sys; sys.version_info[1] > $limit or print(sys.hexversion, sys.executable)" 2> /dev/null || true
done | sort -n | tail -1 | cut -d' ' -f2-
