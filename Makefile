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

build: .venv/built

.venv/built: pyproject.toml setup.py $(shell find csrc v2ihil -name '*.[ch]' -o -name '*.p[xy][dx]')
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[$(EXTRAS)]'
	@touch $@
