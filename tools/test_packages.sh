#!/usr/bin/env bash
# Build the sdist, and for each Python a wheel from it. Each must install in a clean environment and run the
# README's first example outside the checkout.
# Usage: test_packages.sh PYTHON_WITH_BUILD [PYTHON ...]
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$1" -m build --sdist --outdir "$work" . > /dev/null
awk '/^```python/ && !done {on = 1; next} on && /^```/ {on = 0; done = 1} on' README.md > "$work/example.py"
pythons=("${@:2}")

cd "$work"
for python in "${pythons[@]:-python3}"; do
    for kind in sdist wheel; do
        "$python" -m venv --clear env
        if [ $kind = sdist ]; then
            env/bin/pip install --quiet --cache-dir cache ./*.tar.gz
            rm -rf wheels
            env/bin/pip wheel --quiet --cache-dir cache --no-deps --wheel-dir wheels ./*.tar.gz
        else
            env/bin/pip install --quiet wheels/*.whl
        fi
        echo "$(env/bin/python --version), $kind:"
        env/bin/python example.py
        env/bin/python -c "
import corrdiff, importlib.resources as r
assert all((r.files(corrdiff) / name).is_file() for name in ('py.typed', '_kernels.pyi'))
print(corrdiff.build_info())"
    done
done
