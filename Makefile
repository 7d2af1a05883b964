PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs lowest benchmark

demo: .venv/installed
	$(BIN)/sdtlib run models/flexible_satellite.yaml --out results

test: .venv/development
	$(BIN)/pytest -n 2

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/development
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

# The uv of .venv reads no settings of pip's, so it is told of pip's index, if one is set.
lowest: .venv/development
	$(PYTHON) -m venv --clear --without-pip build/lowest
	index=$${PIP_INDEX_URL:-$$($(BIN)/pip config get global.index-url 2>/dev/null)}; \
	$(BIN)/uv pip install --quiet --system-certs --python build/lowest --resolution lowest-direct $${index:+--default-index "$$index"} .
	build/lowest/bin/sdtlib --help >/dev/null
	build/lowest/bin/sdtlib verify starter --set Kp=32 --set Kv=140 --out build/lowest/results
	build/lowest/bin/sdtlib check starter build/lowest/results

benchmark: .venv/development
	$(BIN)/python benchmarks/page.py
	$(BIN)/python benchmarks/mutations.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/development: .venv/installed
	$(BIN)/pip install --quiet --editable ".[development]"
	touch $@
