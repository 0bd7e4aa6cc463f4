# Each target makes the virtual environment that it needs. Choose another Python with PYTHON=...
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: h2 test docs benchmarks

h2: $(VENV)/.run
	$(BIN)/python -m chem_qpe molecules/H2.yaml --seed 1

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E -W docs docs/_build
	@echo "Open docs/_build/index.html in a browser."

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
