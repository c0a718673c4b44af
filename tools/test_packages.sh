#!/usr/bin/env bash
# Build the sdist, and for each Python a wheel from it. Each must install in a clean environment and run the
# README's first example outside the checkout. The first Python then builds and tests with the oldest versions that
# pyproject.toml allows, and under flags that must not take effect.
# Usage: test_packages.sh PYTHON_WITH_BUILD [PYTHON ...]
set -euo pipefail
root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$1" tools/check_wheel_settings.py
"$1" -m build --sdist --outdir "$work" . > /dev/null
awk '/^```python/ && !done {on = 1; next} on && /^```/ {on = 0; done = 1} on' README.md > "$work/example.py"
oldest=$("$1" tools/oldest_versions.py)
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
assert not hasattr(corrdiff._runtime.dispatch.kernels, 'PROBES')
print(corrdiff.build_info())"
    done
done

echo "With $oldest:"
"${pythons[0]:-python3}" -m venv --clear env
env/bin/pip install --quiet $oldest mpmath pandas polars pyarrow pytest
tar -xf ./*.tar.gz
CFLAGS=-Ofast LDFLAGS=-ffast-math env/bin/pip install --quiet --no-build-isolation ./corrdiff-*/
env/bin/python -c "import corrdiff, sys; assert sys.float_info.min / 2 > 0, 'subnormals are flushed to zero'"
env/bin/python -m pytest -q -p no:cacheprovider "$root/tests" --ignore "$root/tests/test_examples.py"

echo "A second build, with fewer instruction sets:"
CORRDIFF_BUILD_SIMD=baseline env/bin/pip install --quiet --no-build-isolation --force-reinstall --no-deps ./corrdiff-*/
env/bin/python -c "import corrdiff; assert corrdiff.build_info()['simd'] == 'baseline'"
