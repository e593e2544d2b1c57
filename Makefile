# Each target sets up what it needs in a virtual environment. Only Python 3.11+ and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: help install demo test lint docs pictures lowest bench

help:
	@echo "make demo      backtest a synthetic month into runs/demo"
	@echo "make test      run the tests (more for pytest: ARGS=...)"
	@echo "make lint      check style, types and the direction of imports"
	@echo "make docs      build the docs as a site with search, in build/site"
	@echo "make pictures  draw the tutorial's pictures again"
	@echo "make lowest    run the starter case on the oldest libraries that pyproject.toml allows"
	@echo "make bench     run the benchmarks (options: ARGS=...)"
	@echo "make install   only install, as $(BIN)/replay"

install: $(VENV)/installed

demo: $(VENV)/installed
	$(BIN)/replay demo $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html"

pictures: $(VENV)/installed-dev
	$(BIN)/python -m tests.docs.pictures

# Each lower bound becomes a pin. It needs Python 3.11 or 3.12, for which those versions have wheels.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > $(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/pip install --quiet --disable-pip-version-check --no-compile -c $(VENV)-lowest/pins.txt .
	cd $(VENV)-lowest && bin/replay --help && bin/replay init case && bin/replay run case/backtest.toml \
	  && bin/replay run case/backtest.toml --set market.commitment=day-ahead --out runs/ahead --prefect \
	  && bin/replay explain runs/backtest --node City --time 2024-07-01T17:00 && bin/replay overview runs/ahead

bench: $(VENV)/installed-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a few minutes."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), with the $* extra. The first time takes a few minutes."
	@$(INSTALL) --editable '.[$*]'
	@touch $@ $(VENV)/installed
