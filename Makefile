PYTHON ?= python3
EXTRAS ?= test
BIN := .venv/bin

.PHONY: demo test bench build

demo: build
	$(BIN)/v2ihil demo

test: build
	$(BIN)/pytest -q -n 2

bench: build
	$(BIN)/pytest -q tests/benchmarks

build: .venv/installed
	@$(BIN)/python setup.py -q build_ext --inplace

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[$(EXTRAS)]'
	@touch $@
