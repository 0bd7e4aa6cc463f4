# Each target makes the virtual environment that it needs. Choose another Python with PYTHON=...
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: h2 test benchmarks

h2: $(VENV)/.run
	$(BIN)/python -m chem_qpe molecules/H2.yaml --seed 1

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.answer_cost --workers 2
	$(BIN)/python -m benchmarks.excitation_energies --workers 2
	$(BIN)/python -m benchmarks.quantum_cost --workers 2
	$(BIN)/python -m benchmarks.few_circuits --workers 2
	$(BIN)/python -m benchmarks.error_against_cost --workers 2
	$(BIN)/python -m benchmarks.error_bars --workers 2
	$(BIN)/python -m benchmarks.random_states --workers 2 --formula pauli
	$(BIN)/python -m benchmarks.random_states --workers 2 --formula factorized
	$(BIN)/python -m benchmarks.state_bias --workers 2
	$(BIN)/python -m benchmarks.fit_error
	$(BIN)/python -m benchmarks.gate_noise --workers 2
	$(BIN)/python -m benchmarks.virtual_processors --workers 2
	$(BIN)/python -m benchmarks.gate_counts
	$(BIN)/python -m benchmarks.trotter_step
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.scan_scaling

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
