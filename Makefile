PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long lint benchmarks

demo: $(VENV)/.installed
	$(BIN)/paretoflow design configs/demo.toml --out out/demo_design

# Three processes keep two cores busy, since the tests of clusters mostly wait.
test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 --dist loadfile -m "not long"

test-long: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 -m long

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(VENV)/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements-dev.txt
	$(BIN)/pip install --quiet -r requirements-dev.txt
	touch $@
