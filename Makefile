# Needs only Python 3.11 or later and make. Everything else goes into .tools and .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --python $(BIN)/python
EXPORT := $(UV) export --quiet --frozen --no-emit-project --no-header --no-annotate

.PHONY: run test lint bench validation openapi lock

run: .venv/.run
	$(BIN)/catbond serve --demo $(if $(PORT),--port $(PORT))

test: .venv/.dev
	$(BIN)/python -c "from pricing_core.library.warm import warm; warm()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

validation: .venv/.dev
	$(BIN)/python -m tests.published

openapi: .venv/.run
	$(BIN)/catbond openapi > openapi.json

# Pins every dependency to its newest release. The exports name no index, so any mirror serves.
lock: | $(UV)
	$(UV) lock --quiet --upgrade
	$(EXPORT) --no-dev -o requirements/run.txt
	$(EXPORT) --only-group dev --no-hashes -o requirements/dev.txt
	$(EXPORT) --only-group bench --no-hashes -o requirements/bench.txt

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet --disable-pip-version-check uv

.venv/.run: pyproject.toml requirements/run.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python .tools/bin/python .venv
	$(INSTALL) -r requirements/run.txt
	$(INSTALL) --no-deps --editable .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: requirements/%.txt .venv/.run
	$(INSTALL) -r $<
	@touch $@
