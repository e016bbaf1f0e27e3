PYTHON ?= python3
# im-calculation needs Python 3.12 or later.
PEERS_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) python3.12)
BENCHMARKS ?= spectra parsing reading tables fitting analysis commands small database scale \
	coverage correlations laplace_nuts noise_screen finite_fault basin checks raw
# The release that whole builds are timed against.
RELEASED := b22777f
BIN := .venv/bin
INSTALL := tools/install.py
# Two processes fill the cores; BLAS threads on top of them only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

.PHONY: demo test test-quick test-openquake test-lowest lint schemas bench soak try-infra

demo: .venv/installed
	$(BIN)/husid demo

# TESTS names some files or folders in place of all.
test: .venv/installed-dev
	$(PYTEST) $(TESTS)

test-quick: .venv/installed-dev
	$(PYTEST) --quick -q $(TESTS)

test-openquake: .venv/installed-dev .venv-openquake/installed
	HUSID_OPENQUAKE_PYTHON=$(CURDIR)/.venv-openquake/bin/python $(BIN)/pytest -m openquake

# The demo on the oldest version of each dependency that pyproject.toml allows. It may not warn.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python tools/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python $(INSTALL) --constraint .venv-lowest/lowest.txt .
	cd .venv-lowest && { bin/husid demo 2> demo.log; status=$$?; cat demo.log; exit $$status; }
	.venv-lowest/bin/husid verify .venv-lowest/husid-demo/out
	! grep -E '[a-z]Warning|Traceback' .venv-lowest/demo.log

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: .venv/installed
	$(BIN)/python -m husid.store.schemas

# Over an hour. It needs ../shared, R with nlme and lme4, and 30 GB free in TMPDIR.
bench: .venv/installed-dev .venv-peers/installed .venv-gmprocess/installed .venv-released/installed
	for name in $(BENCHMARKS); do \
		echo "== $$name"; \
		HUSID_PEERS_PYTHON=.venv-peers/bin/python \
		HUSID_GMPROCESS_PYTHON=.venv-gmprocess/bin/python OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
			$(BIN)/python -m tests.benchmarks.$$name || exit; \
	done

# Kills 200 builds at random moments. KILLS sets another number.
soak: .venv/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.trials.soak $(KILLS)

# Runs infra/prefect.yaml on PostgreSQL and infra/slurm.sbatch on a one-node Slurm, on loopback.
# It needs root, and Debian's postgresql, slurmctld, slurmd, slurm-client, munge and iproute2.
try-infra: .venv/installed
	$(BIN)/python -m tests.trials.work_pool
	$(BIN)/python -m tests.trials.slurm

.venv-peers/installed: tests/benchmarks/peers.txt
	$(PEERS_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(INSTALL) --requirement $<
	touch $@

.venv-released/installed:
	$(PYTHON) -m venv .venv-released
	git archive --prefix=source/ $(RELEASED) | tar -x -C .venv-released
	.venv-released/bin/python $(INSTALL) --constraint .venv-released/source/constraints.txt \
		.venv-released/source
	touch $@

.venv-gmprocess/installed:
	$(PYTHON) -m venv .venv-gmprocess
	.venv-gmprocess/bin/python $(INSTALL) gmprocess==2.8.0
	touch $@

# Without its own requirements, as the engine asks for GDAL and hazardlib runs without it.
.venv-openquake/installed: tests/openquake.txt
	$(PYTHON) -m venv .venv-openquake
	.venv-openquake/bin/python $(INSTALL) --no-deps --requirement $<
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv --without-pip .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/installed
