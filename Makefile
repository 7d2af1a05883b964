PYTHON ?= python3
BIN := .venv/bin
INDUSTRIAL ?= ../shared/data/esa/CL_coarse.mat

.PHONY: demo test lint benchmark

demo: .venv/installed
	$(BIN)/sdtlib run models/flexible_satellite.yaml --out results

test: .venv/development
	$(BIN)/pytest -n 2

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/development
	$(BIN)/python benchmarks/main_job.py
	$(BIN)/python benchmarks/probability.py
	$(BIN)/python benchmarks/probability.py --workers
	$(BIN)/python benchmarks/mu_sweeps.py
	$(BIN)/python benchmarks/mu_synthesis.py
	if [ -f $(INDUSTRIAL) ]; then $(BIN)/python benchmarks/industrial.py $(INDUSTRIAL); else echo "no $(INDUSTRIAL)"; fi

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/development: .venv/installed
	$(BIN)/pip install --quiet --editable ".[development]"
	touch $@
