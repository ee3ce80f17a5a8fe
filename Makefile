# Each target sets up what it needs in .venv, and leaves the checkout clean.
PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
DEMO := model_builder/tallycard_builder/demo
SIDE_BY_SIDE := -n auto --maxprocesses 4 --dist loadfile
PIP := -m pip install --quiet --disable-pip-version-check
export ORT_DISABLE_TELEMETRY := 1

.PHONY: run workbench test test-full test-lowest coverage lint hooks docs reference fuzz bench bench-gini bench-lights demos rules clean

run: .venv/building.done
	@$(BIN)/tallycard demo --port $(PORT) --out .run

workbench: .venv/building.done
	@$(BIN)/tallycard workbench $(DEMO)/credit_card.toml --out .run/workbench --open-browser

test: .venv/test.done
	$(BIN)/python -m pytest -q $(SIDE_BY_SIDE) -m "not system and not slow"

test-full: .venv/full.done
	$(BIN)/python -m pytest -q $(SIDE_BY_SIDE)

test-lowest: .venv-lowest/done
	.venv-lowest/bin/python -m pytest -q $(SIDE_BY_SIDE) -m "not system"

# TESTS names a file or a folder, to measure a part of the suite.
coverage: .venv/test.done
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest -q $(SIDE_BY_SIDE) -m "not system" $(TESTS)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report
	$(BIN)/coverage html

lint: .venv/full.done node_modules/done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

hooks: .venv/full.done
	$(BIN)/pre-commit install

docs: .venv-docs/done
	.venv-docs/bin/mkdocs build --strict

# The parts of the manual that repeat the code.
reference: .venv/test.done
	$(BIN)/python -m scripts.reference

# TIME is the seconds for each parser.
fuzz: .venv/fuzz.done
	$(BIN)/python -m tests.fuzz.run $(or $(TIME),60) $(ONLY)

bench: .venv/full.done .venv-peers/done
	$(BIN)/python -m benchmarks.speed --peers .venv-peers/bin/python $(ONLY)

bench-gini: .venv/test.done
	$(BIN)/python -m benchmarks.gini $(or $(DATA),$(error Name a folder: make bench-gini DATA=FOLDER))

bench-lights: .venv/test.done
	$(BIN)/python -m benchmarks.lights

# The committed demo models, after a change to the method or the format.
demos: .venv/building.done
	rm -rf artifacts
	$(BIN)/tallycard build $(DEMO)/credit_card.toml --out artifacts/credit-card
	$(BIN)/tallycard build $(DEMO)/limit_increase.toml --out artifacts/limit-increase

# The operator's resource holds a copy of the plain rules file.
rules:
	{ sed '/^spec:/q' k8s/monitoring/prometheus-rule.yaml; \
	  sed -n '/^groups:/,$$p' k8s/monitoring/rules.yaml | sed 's/^./  &/'; } > .rule.draft
	mv .rule.draft k8s/monitoring/prometheus-rule.yaml

clean:
	rm -rf .venv .venv-* .run node_modules

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	  "Tallycard needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/%.done: pyproject.toml $(wildcard requirements/*.txt) | $(BIN)/python
	@echo "Installing into .venv. The first time takes a minute or two."
	$(BIN)/python $(PIP) -r requirements/$*.txt -e .
	@touch $@

# ESLint and TypeScript, which check the workbench's JavaScript. package.json pins them.
node_modules/done: package.json
	npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel=error
	@touch $@

.venv-lowest/done: pyproject.toml requirements/lowest.txt requirements/test-tools.txt
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python $(PIP) -r requirements/lowest.txt -e .
	@touch $@

.venv-peers/done .venv-docs/done: .venv-%/done: requirements/%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(PIP) -r $<
	@touch $@
