PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test check system-packages

run: $(VENV)/installed
	$(BIN)/hushrelay demo $(ARGS)

test: system-packages $(VENV)/installed-for-tests
	$(MAKE) check

# The real-time tests run apart, since a busy second core would stall them.
check:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not realtime"
	$(BIN)/pytest -q -m realtime

system-packages:
	.ci/system-packages

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test]'
	touch $@ $(VENV)/installed
