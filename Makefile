PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BEDS ?= .beds
WORKERS ?= $(shell cores=$$(nproc); echo $$((cores < 8 ? cores + 1 : 8)))

.PHONY: run test check lint compile results picture board test-deployment system-packages

run: $(VENV)/installed
	$(BIN)/hushrelay demo $(ARGS)

test: system-packages $(VENV)/installed-for-tests
	$(MAKE) check

# Many tests mostly wait, so there is a worker more than there are cores.
check: export PYTHONDONTWRITEBYTECODE =
check:
	$(MAKE) -j2 lint compile
	$(BIN)/pytest -q -n $(WORKERS) --dist worksteal --durations=25 $(ARGS)

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Once, instead of in each of the tests' processes.
compile:
	$(BIN)/python -m compileall -q service
	$(BIN)/python -c 'from hushrelay._service.warm_up import warm_up; warm_up(["auto", "paper"])'

# Measures every figure of docs/results.md at full size, rewrites its tables, and fails on a miss that is not
# in tools/results/known-misses.txt. ARGS=--held-out measures docs/held-out.md instead.
results: $(VENV)/installed
	$(BIN)/python -m tools.results $(ARGS)

# Draws the README's picture again.
picture: $(VENV)/installed
	$(BIN)/python -m tools.picture docs/closing.png

# As root, on Debian. Rewrites deploy/board/made. KiCad, 1.3 GB, is installed under BEDS the first time.
board: $(VENV)/installed-for-tests
	.ci/system-packages debian-archive-keyring mmdebstrap
	PYTHONPATH=deploy $(BIN)/python -m board $(BEDS)

# As root, on Debian. BED names a folder of tests/deployment to run alone; BEDS is where they are cached.
test-deployment: $(VENV)/installed-for-tests
	.ci/system-packages debian-archive-keyring gcc-aarch64-linux-gnu libc6-dev-arm64-cross mmdebstrap nodejs npm \
		qemu-user systemd-container
	HUSHRELAY_BEDS=$(abspath $(BEDS)) $(BIN)/pytest -v --timeout 3600 tests/deployment/$(BED) $(ARGS)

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
