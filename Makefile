PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet
KERNELS = $(wildcard src/corrdiff/*.pyx src/corrdiff/kernels/*/*) src/corrdiff/_runtime/parameters.py setup.py tools/building.py pyproject.toml
NARROWER_SETS ?= $$($(BIN)/python -c "import corrdiff._runtime.dispatch as d; print(*d.usable_instruction_sets()[:-1])")
WHOLE_OUTPUT = $(if $(filter output-sync,$(.FEATURES)),--output-sync)

.PHONY: demo dev quick test test-widest test-narrower test-frameworks test-newest test-oldest lint docs bench bench-frameworks bench-combinations test-bounds test-sanitizers test-packages clean

demo: $(VENV)/built
	$(BIN)/python examples/demo.py

# One instruction set, lightly optimised. The next `make test` or `make bench` builds in full again.
dev: export CORRDIFF_BUILD = dev
dev: export CORRDIFF_BUILD_SIMD ?= baseline
dev: $(VENV)/group-build
	rm -f $(VENV)/built
	$(PIP) --no-build-isolation --editable ".[plot,progress]"

# The loop of editing and testing. It makes that build only if the import finds the present one stale.
TESTS ?= -m "not once"
quick: $(VENV)/group-test
	@$(BIN)/python -c "import corrdiff" 2> /dev/null || $(MAKE) --no-print-directory dev
	$(BIN)/python -m pytest -q --exitfirst --failed-first $(TESTS)

# Where test runs share the cores, a thread that spins as it waits takes time from the other run.
test test-newest test-oldest: export OMP_WAIT_POLICY = passive
test test-newest test-oldest: export OPENBLAS_NUM_THREADS = 1

# The prerequisites are installed in turn, and only then do the parts run. On two cores, all three at once leave neither idle.
test: $(VENV)/built $(VENV)/group-test $(VENV)/group-frameworks
	@echo "Running the tests in three parts at once. This takes several minutes."
	$(MAKE) -j3 $(WHOLE_OUTPUT) test-frameworks test-narrower test-widest

test-widest: $(VENV)/built $(VENV)/group-test
	$(BIN)/python -m pytest -q

test-narrower: $(VENV)/built $(VENV)/group-test
	for simd in $(NARROWER_SETS); do CORRDIFF_SIMD=$$simd $(BIN)/python -m pytest -q -m "not once" || exit 1; done

# In a process of their own, as JAX's threads would upset the tests that fork. PyTensor's C runs too briefly to repay optimising.
test-frameworks: $(VENV)/built $(VENV)/group-test $(VENV)/group-frameworks
	PYTENSOR_FLAGS="gcc__cxxflags=-O0,$$PYTENSOR_FLAGS" $(BIN)/python -m pytest -q tests/frameworks

# In an environment of its own, where pip brings the newest of every dependency. It tests one instruction set.
test-newest: export CORRDIFF_BUILD_SIMD ?= avx2
test-newest:
	$(MAKE) PYTHON="$(or $(NEWEST_PYTHON),$$(tools/find_newest_python.sh $(abspath $(VENV))-python))" \
		VENV=$(VENV)-newest $(addprefix $(VENV)-newest/,built group-test group-frameworks)
	$(VENV)-newest/bin/python -V && $(VENV)-newest/bin/pip list | grep -E '^(numpy|scipy|jax|pymc) '
	$(MAKE) -j2 $(WHOLE_OUTPUT) VENV=$(VENV)-newest test-frameworks test-widest

# This borrows the build of `make test`, as a module that is compiled for NumPy 2 runs under any NumPy 2.
test-oldest: export CORRDIFF_SIMD ?= baseline
test-oldest: $(VENV)/built $(VENV)/oldest
	PYTHONPATH=$(abspath src) $(VENV)-oldest/bin/python -m pytest -q

lint: $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint src/corrdiff/*.pyx src/corrdiff/kernels/*/*.pxi
	$(BIN)/python tools/check_layers.py
	$(BIN)/python tools/check_imports.py
	$(BIN)/mypy
	$(BIN)/python tools/check_with_clang.py

# The reference imports corrdiff, so this shares the build of `make test`. Any warning is an error.
docs: $(VENV)/built $(VENV)/group-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "The manual is at build/docs/index.html"

bench: $(VENV)/built $(VENV)/group-test $(VENV)/group-frameworks $(VENV)/rivals
	$(BIN)/python -m pytest benchmarks -q --benchmark-quiet --benchmark-json=$(VENV)/benchmarks.json
	$(BIN)/python benchmarks/report.py $(VENV)/benchmarks.json

bench-frameworks: $(VENV)/built $(VENV)/group-test $(VENV)/group-frameworks
	$(BIN)/python -m pytest benchmarks/test_frameworks.py -q --benchmark-quiet --benchmark-json=$(VENV)/frameworks.json
	$(BIN)/python benchmarks/report.py $(VENV)/frameworks.json

bench-combinations: $(VENV)/built $(VENV)/group-test
	$(BIN)/python benchmarks/combinations.py --write

test-bounds test-sanitizers: test-%: $(VENV)/built $(VENV)/group-test
	tools/test_checked_build.sh $* $(BIN)/python

test-packages: $(VENV)/group-package
	tools/test_packages.sh $(BIN)/python $(PYTHONS)

clean:
	rm -rf $(VENV) $(VENV)-lint $(VENV)-newest $(VENV)-oldest $(VENV)-python build dist src/*.egg-info src/corrdiff/*.so

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/built: $(VENV)/created $(KERNELS)
	@echo "Compiling the kernels, once for each instruction set. This takes a few minutes."
	CORRDIFF_BUILD=test $(PIP) --editable ".[plot,progress]"
	touch $@

$(VENV)/group-%: $(VENV)/created pyproject.toml
	$(PIP) --group $*
	touch $@

$(VENV)/oldest: $(VENV)/created pyproject.toml
	$(BIN)/python -m venv $(VENV)-oldest
	$(BIN)/python -m pip --python $(VENV)-oldest install --quiet --group test $$($(BIN)/python tools/oldest_versions.py)
	touch $@

# The rivals are optional: a benchmark whose rival is missing is skipped.
$(VENV)/rivals: $(VENV)/created pyproject.toml
	-$(PIP) $$($(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['rivals'])")
	touch $@
