PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test soak lint bench generated

.venv/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.extra-%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: .venv/.base
	$(BIN)/python examples/demo.py

# Bytecode is written first, so that the tests that start the command do not each compile it.
test: .venv/.extra-test
	$(BIN)/python -m compileall -q derive codegen
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# With options, as in `make soak SOAK="--first 500 --count 20"` or `make soak SOAK=graphs/17/3`, the slow tests stay out.
soak: .venv/.extra-test
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(BIN)/python -m soak $(SOAK)
	$(if $(SOAK),,$(BIN)/python -m pytest -q -n auto -m slow)

lint: .venv/.extra-dev .venv/.extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Only the BuTools port in line-solver is used, which needs none of that package's dependencies.
bench: .venv/.extra-bench
	$(BIN)/python -m pip install --quiet --no-deps line-solver
	$(BIN)/python -m benchmarks $(JOBS)

generated: .venv/.base
	$(BIN)/python tools/generate.py
