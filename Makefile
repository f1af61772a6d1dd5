# Each target makes the virtual environment that it needs. Pass overrides as in: make train ARGS="game=nosde"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e
PROMISES := tests/test_docs.py tests/test_tutorials.py tests/test_examples.py tests/test_outside_ppo.py tests/released \
	tests/trainers/test_reproducibility.py tests/referee/test_tracking.py tests/runs/library tests/app/train tests/app/sweeps

.PHONY: train test test-promises test-slow test-lowest lint docs reference tutorials benchmark extras

train: $(VENV)/.core
	$(BIN)/marl-torch train $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 $(ARGS)

# The slow tests that CI runs too: all that the release stored, the docs' commands, and runs that are killed and resumed.
test-promises: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow $(PROMISES) $(ARGS)

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow $(ARGS)

# The default tests on the oldest version that pyproject.toml allows of each package. It downloads about 3 GB.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in site/. A broken link or anchor fails the build.
docs: $(VENV)/.docs
	$(BIN)/python -m mkdocs build $(ARGS)

# The pages that are generated from the docstrings and conf/. A test fails while they are stale.
reference: $(VENV)/.core
	$(BIN)/python -m tools.reference

# The tutorials' notebooks, outputs and pictures, from the code in their pages. A test fails while they are stale.
tutorials: $(VENV)/.test
	$(BIN)/python -m tools.tutorials $(ARGS)

benchmark: $(VENV)/.core
	$(BIN)/python -m benchmarks $(ARGS)

extras: $(VENV)/.openspiel $(VENV)/.optuna $(VENV)/.pettingzoo $(VENV)/.slurm $(VENV)/.sgamesolver

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "marl-torch needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST)/bin/python --resolution lowest-direct -r pyproject.toml -e . \
		$(addprefix --extra ,test openspiel optuna peers pettingzoo slurm)
	touch $@

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(addprefix $(VENV)/.,test lint docs peers openspiel optuna pettingzoo slurm): $(VENV)/.%: $(VENV)/.core
	$(INSTALL) ".[$*]"
	touch $@

# Its build imports NumPy and Cython without declaring them, and needs a C compiler.
$(VENV)/.sgamesolver: $(VENV)/.peers
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt --no-build-isolation sgamesolver
	touch $@
