PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DEV_READY := .venv/.dev-ready

.PHONY: demo test lint bench

demo: $(READY)
	$(BIN)/feederplan place ieee69 --units 3

test: $(DEV_READY)
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(DEV_READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/flow_speed.py
	$(BIN)/python benchmarks/place_speed.py
	$(BIN)/python benchmarks/search_speed.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/proof_speed.py

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(DEV_READY): $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
