PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DATA ?= ../shared/data
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt $(PIP_FLAGS)

.PHONY: demo test test-slow kernels check bench accuracy dev

demo: $(VENV)/.base
	$(BIN)/ionogim demo --folder demo

# The test processes share the cores, so each gets one BLAS thread. Three keep two cores busy while some wait
# for servers. tests/conftest.py makes the groups and puts them in order.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder \
	-ra --durations 15

test: kernels
	$(PYTEST) -m 'not slow'

test-slow: kernels
	$(PYTEST) -m slow

kernels: $(VENV)/.kernels

check: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: dev
	$(BIN)/python -m benchmarks.day $(DATA)/days/2020-001

accuracy: dev
	$(BIN)/python -m benchmarks.accuracy $(DATA)

dev: $(VENV)/.dev

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.kernels: $(VENV)/.dev $(shell find ionocore -name '*.py')
	$(BIN)/python -m tests.kernels
	touch $@

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.base
