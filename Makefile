PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
UNFINISHED := .venv/unfinished
REPRODUCED := .venv/reproduced

.PHONY: reproduce test lint lab kernel constraints

# DVC's stages take Python from the PATH. Without git, it needs telling so, in a file that is not tracked.
# A clone comes with every result, which DVC would take as up to date, so the first run is forced.
reproduce: kernel
	@$(BIN)/python -m dvc config --local core.no_scm $(if $(wildcard .git),false,true)
	PATH="$$PWD/$(BIN):$$PATH" $(BIN)/python -m dvc repro $(if $(wildcard $(REPRODUCED)),,--force)
	@touch $(REPRODUCED)

test: $(INSTALLED)
	$(MAKE) --no-print-directory -j2 lint kernel
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

lab: kernel
	PATH="$$PWD/$(BIN):$$PATH" JUPYTER_PREFER_ENV_PATH=1 $(BIN)/python -m jupyterlab

# Otherwise the first long search would start the compiler, and go on without it. An editable install has no
# bytecode either, which slows every command where Python may not write it.
kernel: $(INSTALLED)
	$(BIN)/python -m compileall -q amite_core
	$(BIN)/python -m amite_core.bounding.walks.compiled.loading

# An environment that was left half made, or made in another folder, is started afresh.
MOVED := $(shell test -e $(INSTALLED) && test "$$(cat $(INSTALLED))" != "$$(pwd -P)" && echo moved)
.PHONY: $(MOVED)

$(INSTALLED): pyproject.toml constraints.txt $(MOVED)
	@if test -n "$(MOVED)" || test -e $(UNFINISHED) || ! $(BIN)/python -m pip --version >/dev/null 2>&1; then \
		$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")' && \
		rm -rf .venv && mkdir .venv && touch $(UNFINISHED) && $(PYTHON) -m venv .venv; \
	fi
	@touch $(UNFINISHED) && rm -f $@
	$(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable '.[test]'
	@# On every core, unlike pip. Some packages ship files that are not meant to compile.
	@$(BIN)/python -m compileall -qq -j0 .venv/lib || true
	@pwd -P > $@ && rm $(UNFINISHED)

# Pin the newest versions that pyproject.toml allows. A suffix such as +cpu names one build, so it is dropped.
constraints:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(PYTHON) -m venv "$$scratch" && \
	"$$scratch/bin/python" -m pip install --quiet '.[test,benchmark]' && \
	"$$scratch/bin/python" -m pip list --format freeze --exclude amite-core --exclude pip --exclude setuptools > "$$scratch/pins" && \
	{ echo '# Written by `make constraints` from pyproject.toml.'; sed 's/+.*//' "$$scratch/pins"; } > constraints.txt
