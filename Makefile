PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow audit lint doc

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

audit: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.audit

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

doc: $(VENV)/.dev
	$(BIN)/sphinx-build -W --keep-going -q -b html doc doc/_build/html
	$(BIN)/sphinx-build -W -q -b doctest -d doc/_build/html/.doctrees doc doc/_build/doctest

# A stamp's name is the extra to install. uv is faster, and pip knows a private index's settings.
PACKAGE = --editable ".[$(subst .,,$(@F))]"
$(VENV)/.examples $(VENV)/.dev: setup.cfg
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode $(PACKAGE) \
		|| $(BIN)/python -m pip install --quiet $(PACKAGE)
	touch $@
