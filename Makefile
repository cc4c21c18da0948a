PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

BENCHMARKS := scoring_speed env_speed against_release

.PHONY: bench test test-full test-newest snapshots lint source types layers reference docs \
	benchmarks leaderboard retrain

bench: .venv/core-installed
	$(BIN)/aoi-gym bench

# Tests start processes, which would each compile the source where Python writes no bytecode.
test: .venv/dev-installed
	$(MAKE) --jobs 2 --output-sync types lint layers
	$(BIN)/python -m compileall -q aoi_gym agents baselines
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow"

test-full: test docs
	$(BIN)/pytest -n 2 --dist worksteal -q -m slow
	$(MAKE) test-newest

snapshots: .venv/dev-installed
	$(BIN)/python tests/test_snapshots.py

# Rules are compiled from bytecode, which differs between Pythons.
NEWEST = $(shell $(BIN)/python .ci/newest_python.py)
NEWEST_BIN := build/newest/bin
NEWEST_TESTS := tests/rules/test_rules.py tests/rules/test_rule_python.py tests/sweeps/test_sweeps.py

test-newest: | $(BIN)/python
	$(if $(NEWEST),$(MAKE) build/newest/installed && \
		$(NEWEST_BIN)/pytest -n 2 --dist worksteal -q -m "not slow" $(NEWEST_TESTS))

build/newest/installed: pyproject.toml constraints.txt
	$(NEWEST) -m venv build/newest
	$(NEWEST_BIN)/python -m pip install --quiet --constraint constraints.txt --editable . \
		hypothesis pandas pytest pytest-xdist
	touch $@

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Tools that read the source cannot follow the package-dir mapping, so they get a copy laid out
# like the wheel.
source:
	rm -rf build/source && mkdir -p build/source
	cp -Rp aoi_gym build/source/ && cp -Rp agents baselines build/source/aoi_gym/

types: .venv/dev-installed source
	cd build/source && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p aoi_gym

layers: .venv/dev-installed source
	cd build/source && ../../$(BIN)/lint-imports --no-cache ../../pyproject.toml

reference: .venv/dev-installed
	$(BIN)/python docs/tools/reference.py

docs: .venv/dev-installed
	$(BIN)/python docs/tools/stage.py
	$(BIN)/zensical build --clean --strict

benchmarks: .venv/dev-installed
	for script in $(BENCHMARKS); do \
		$(BIN)/python benchmarks/$$script.py || exit; done

leaderboard: .venv/dev-installed
	$(BIN)/python benchmarks/leaderboard.py measure runs/leaderboard

retrain: .venv/dev-installed
	$(BIN)/python -m aoi_gym.maintenance.retrain

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/core-installed
