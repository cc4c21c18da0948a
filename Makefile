PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

BENCHMARKS := evaluate_speed accelerator_speed rule_speed field_speed extension_speed env_speed aid_speed \
	scaling against_release command_speed

.PHONY: bench test quick test-newest lint source types layers docs benchmarks leaderboard retrain

bench: .venv/core-installed
	$(BIN)/aoi-gym bench

# Many tests wait on a process of their own, so a third worker keeps two cores busy. Those processes
# would each compile the source, where Python is told to write no bytecode.
test: .venv/dev-installed
	$(MAKE) --jobs 2 --output-sync types lint layers docs
	$(BIN)/python -m compileall -q aoi_gym agents baselines
	$(BIN)/pytest -n 3 --dist worksteal
	$(MAKE) test-newest

# The contracts, the theory and the released trajectories, which most changes would upset.
QUICK_TESTS := tests/engine tests/envs tests/observations tests/theory/test_theory.py \
	tests/model/test_step.py tests/model/test_every_field.py tests/test_layout.py \
	tests/test_released_programs.py

quick: lint layers
	$(BIN)/pytest -n 2 --dist worksteal -q $(QUICK_TESTS)

# Rules are compiled from bytecode, which differs between Pythons.
NEWEST = $(shell $(BIN)/python .ci/newest_python.py)
NEWEST_BIN := build/newest/bin
NEWEST_TESTS := tests/rules/test_rules.py tests/rules/test_rule_python.py tests/sweeps/test_sweeps.py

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

docs: .venv/dev-installed source
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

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
