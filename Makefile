ifeq ($(OS),Windows_NT)
$(error make does not work on Windows itself. Use WSL, or run `pip install .` and then `fedltsat run`)
endif

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'

.PHONY: run install test test-containers test-deployment base-image lint bench

## Train the default scenario. Give a scenario or settings as ARGS="paper --set rounds=50".
run: .venv/.product
	$(BIN)/fedltsat run $(ARGS)

## Build .venv, with every extra.
install: .venv/.everything

test: .venv/.everything
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

## One short mission in real containers.
test-containers: .venv/.everything
	$(BIN)/pytest tests/deploy/test_containers.py -m long $(ARGS)

## That, and the long drills: every service killed or cut off in mid-run, a node on another host, real images.
test-deployment: .venv/.everything
	$(BIN)/pytest tests/deploy -m "long or not long" $(ARGS)

## Build the image fedltsat-base without pulling one. It needs root and debootstrap.
base-image: .venv/.everything
	$(BIN)/python scripts/base_image.py $(ARGS)

lint: .venv/.everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

## Time the product beside its peers. Name some benchmarks as ARGS="passes round".
bench: .venv/.everything
	$(BIN)/python -m benchmarks $(ARGS)

# A .venv that works is kept. One that an old Python made, or that was left half made, is replaced.
.venv/.python:
	@if $(BIN)/python $(NEW_ENOUGH) 2>/dev/null && $(BIN)/python -c 'import pip' 2>/dev/null; then :; \
	elif ! $(PYTHON) $(NEW_ENOUGH) 2>/dev/null; then \
		echo "error: fedltsat needs Python 3.11 or newer, and $(PYTHON) is $$($(PYTHON) --version 2>/dev/null || echo missing or older)." >&2; \
		echo "Install Python 3.11, 3.12 or 3.13 and name it, as in: make run PYTHON=python3.12" >&2; exit 1; \
	elif ! $(PYTHON) -m venv --clear .venv; then \
		rm -rf .venv; echo "error: $(PYTHON) cannot make a virtual environment. On Debian or Ubuntu, install python3-venv." >&2; exit 1; \
	fi
	@touch $@

.venv/.product: pyproject.toml constraints.txt | .venv/.python
	$(BIN)/python -I fedltsat/deploy/install.py
	$(PIP) --no-deps --editable .
	touch $@

.venv/.everything: pyproject.toml constraints.txt | .venv/.python
	$(BIN)/python -I fedltsat/deploy/install.py dev
	$(PIP) --no-deps --editable .
	touch .venv/.product $@
