PYTHON ?= python3
# im-calculation needs Python 3.12 or later.
PEERS_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) python3.12)
BENCHMARKS ?= spectra parsing reading tables fitting analysis commands database coverage \
	laplace_nuts noise_screen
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

# About an hour. It needs ../shared, R with nlme and lme4, and 20 GB free in TMPDIR.
bench: .venv/installed-dev .venv-peers/installed
	for name in $(BENCHMARKS); do \
		echo "== $$name"; \
		HUSID_PEERS_PYTHON=.venv-peers/bin/python OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
			$(BIN)/python -m tests.benchmarks.$$name || exit; \
	done

.venv-peers/installed: tests/benchmarks/peers.txt
	$(PEERS_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@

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
