PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test test-lowest test-newest lint bench reference site

demo: .venv/installed
	$(BIN)/cosim run village --out results/village

test: .venv/installed-dev
	$(BIN)/python -m compileall -q cosim models agents
	$(BIN)/pytest --numprocesses auto --dist worksteal -m 'not slow'

test-lowest test-newest:
	PYTHON=$(PYTHON) bash .ci/versions $(@:test-%=%)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

reference: .venv/installed
	$(BIN)/python docs/make_reference.py

site: .venv/installed-dev
	$(BIN)/mkdocs build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or two the first time"
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/installed
