PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup
LEARNER_TESTS := $(patsubst %,tests/dml/test_%.py,boosting categories composition inputs)
# QUICK=1 shortens validity, reproduce and bench.
SHORT := $(if $(QUICK),--quick)

.PHONY: demo test test-slow test-newest validity examples figures lint docs bench reproduce release-check

demo: $(VENV)/.installed
	$(BIN)/sklearn-avi demo

test: $(VENV)/.installed-test
	$(PYTEST) tests --ignore tests/validity -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) tests --ignore tests/validity -m slow

# The newest XGBoost needs a newer Python than the oldest that we support.
test-newest:
	$(MAKE) PYTHON=$(NEWEST_PYTHON) VENV=.venv-newest .venv-newest/.installed-test
	.venv-newest/bin/pytest -q -n auto --maxprocesses 4 $(LEARNER_TESTS)

validity: $(VENV)/.installed-test
	$(PYTEST) tests/validity $(SHORT)

examples: $(VENV)/.installed-test
	$(PYTEST) --doctest-modules README.md docs sklearn_avi

figures: $(VENV)/.installed-test
	$(PYTEST) README.md docs --figures "$(CURDIR)/docs/images"

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

reproduce: $(VENV)/.installed
	$(BIN)/python -m benchmarks reproduce $(SHORT) $(ONLY)

# The peers bring many packages of their own, so they get their own environment.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/.installed-bench
	.venv-bench/bin/python -m benchmarks speed $(SHORT) $(ONLY)

release-check: $(VENV)/.installed-release
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/release-check $(ONLY)

EXTRAS_test := test,dask,scip
EXTRAS_bench := bench,dask

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$(or $(EXTRAS_$*),$*)]"
	@touch $@ $(VENV)/.installed
