PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks lock

demo: .venv/.installed
	$(BIN)/repsi demo

# The tests start many processes, which compiled files spare a second each.
# Two test processes: each starts its own Kafka and PostgreSQL, and more of those gain little.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q models repsi stream batch
	$(BIN)/pytest -n 2 --dist worksteal --durations 10

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.installed-dev
	$(BIN)/python -m benchmarks

# Resolves the newest allowed versions in a new environment, and writes them to the lock.
lock:
	rm -rf build/lock && $(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet --editable ".[postgres,dev]"
	build/lock/bin/pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "repsi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --constraint constraints.txt --editable ".[postgres,dev]"
	touch $@ .venv/.installed
