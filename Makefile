PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile
PRINTING_TESTS = tests/product/test_manual.py tests/product/test_examples.py
SHIFT ?= 1

.PHONY: demo test lint outputs other-seeds

demo: $(VENV)/.core
	$(BIN)/critique demo rats --out out/rats

test: $(VENV)/.dev
	$(PYTEST)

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
	$(BIN)/python -m pip install -q -e ".[dev,nuts,pymc,dask]"
	touch $@
