PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Without bytecode, imports take twice as long and Prefect's embedded server can time out.
INSTALL = $(BIN)/uv pip install --quiet --python $(VENV) --compile-bytecode --constraint constraints.txt

.PHONY: demo test lint install constraints

demo: install
	$(BIN)/fo-pipeline demo

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: $(VENV)/.installed

constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file constraints.txt $(UPGRADE) pyproject.toml

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable .
	@touch $@

# The tests want only the DaskCluster schema. Installed in full, the operator would plug into every dask command.
$(VENV)/.dev: $(VENV)/.installed
	$(INSTALL) --editable '.[dev]'
	$(BIN)/uv pip install --quiet --python $(VENV) --no-deps --target $(VENV)/dask-operator dask-kubernetes==2026.3.0
	@touch $@
