PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench chaos clean

demo: .venv/installed
	$(BIN)/syncd demo

test: .venv/installed
	$(BIN)/pytest -q -n auto

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY="finding flights"` runs the named benchmarks alone. pip compiles the peers, so syncd is too.
bench: .venv/installed
	$(BIN)/python -m compileall -q syncd
	$(BIN)/python -m tests.benchmarks $(ONLY)

# `make chaos SEEDS=7` plays one round again.
chaos: .venv/installed
	$(BIN)/python -m tests.chaos $(SEEDS)
	FUZZ_EXAMPLES=150 $(BIN)/pytest -q -n auto tests/fuzz

clean:
	rm -rf .venv .bench dist

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
