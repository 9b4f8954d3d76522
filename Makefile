PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run install test test-deployment lint bench

## Train the default scenario. Give a scenario or settings as ARGS="paper --set rounds=50".
run: .venv/.product
	$(BIN)/fedltsat run $(ARGS)

## Build .venv, with every extra.
install: .venv/.everything

test: .venv/.everything
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

## The long drills: nodes, the ground and the SuperLink killed in mid-run, and real containers if there is Docker.
test-deployment: .venv/.everything
	$(BIN)/pytest tests/deploy -m "long or not long" $(ARGS)

lint: .venv/.everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

## Time the product beside its peers. Name some benchmarks as ARGS="passes round".
bench: .venv/.everything
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.everything: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[dev]"
	touch .venv/.product $@
