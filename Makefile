PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

BENCHMARKS := evaluate_speed accelerator_speed rule_speed field_speed env_speed scaling \
	against_release command_speed

.PHONY: bench test test-newest lint types benchmarks leaderboard retrain

bench: .venv/core-installed
	$(BIN)/aoi-gym bench

# Many tests wait on a process of their own, so a third worker keeps two cores busy.
test: lint types
	$(BIN)/pytest -n 3 --dist worksteal
	$(MAKE) test-newest

# Rules are compiled from bytecode, which differs between Pythons.
NEWEST = $(shell $(BIN)/python .ci/newest_python.py)
NEWEST_BIN := build/newest/bin
NEWEST_TESTS := $(addprefix tests/core/,test_rules.py test_rule_python.py test_sweeps.py)

test-newest: | $(BIN)/python
	$(if $(NEWEST),$(MAKE) build/newest/installed && \
		$(NEWEST_BIN)/pytest -n 2 --dist worksteal $(NEWEST_TESTS))

build/newest/installed: pyproject.toml constraints.txt
	$(NEWEST) -m venv build/newest
	$(NEWEST_BIN)/python -m pip install --quiet --constraint constraints.txt --editable . \
		hypothesis pandas pytest pytest-xdist
	touch $@

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the package-dir mapping, so it reads a copy laid out like the wheel.
types: .venv/dev-installed
	rm -rf build/types && mkdir -p build/types
	cp -Rp aoi_gym build/types/ && cp -Rp agents baselines build/types/aoi_gym/
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p aoi_gym

benchmarks: .venv/dev-installed
	for script in $(BENCHMARKS); do \
		$(BIN)/python benchmarks/$$script.py || exit; done

leaderboard: .venv/dev-installed
	$(BIN)/python benchmarks/leaderboard.py runs/leaderboard

retrain: .venv/dev-installed
	$(BIN)/python -m aoi_gym.agents.shipped.retrain

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/core-installed
