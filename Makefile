PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint schemas bench

demo: .venv/installed
	$(BIN)/husid demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: .venv/installed
	$(BIN)/python -m husid.store.schemas

$(BIN)/python:
	$(PYTHON) -m venv .venv

# pip compiles what it installs, but not an editable project. Bytecode halves start-up.
.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q pipeline flows
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q pipeline flows
	touch $@ .venv/installed
