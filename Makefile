PYTHON ?= python3
VENV ?= .venv
FLOORS_VENV ?= .venv-floors
WORKERS ?= 2
BIN = $(VENV)/bin
EVERYTHING = -e ".[dev,nuts,pymc,dask]"
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(WORKERS) --dist loadfile
PRINTING_TESTS = tests/product/test_manual.py tests/product/test_examples.py
SHIFT ?= 1

.PHONY: demo test test-floors lint outputs other-seeds

demo: $(VENV)/.core
	$(BIN)/critique demo rats --out out/rats

test: $(VENV)/.dev
	$(PYTEST)

# The same tests, in an environment of their own with every dependency at its floor. Skips are listed.
test-floors: BIN = $(FLOORS_VENV)/bin
test-floors: $(FLOORS_VENV)/.floors
	$(PYTEST) -rfEs

# Rewrite the outputs that the manual shows, and those kept for the examples. Read the diff afterwards.
outputs: $(VENV)/.dev
	REFRESH_OUTPUTS=1 $(PYTEST) $(PRINTING_TESTS)

# Check that their tolerances hold with other random numbers. Each value of SHIFT gives another set.
other-seeds: $(VENV)/.dev
	SHIFT_SEEDS=$(SHIFT) $(PYTEST) $(PRINTING_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q $(EVERYTHING)
	touch $@

$(FLOORS_VENV)/.floors: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv $(FLOORS_VENV)
	$(FLOORS_VENV)/bin/python .ci/floors.py > $(FLOORS_VENV)/floors.txt
	$(FLOORS_VENV)/bin/python -m pip install -q -c $(FLOORS_VENV)/floors.txt $(EVERYTHING)
	touch $@
