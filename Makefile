# Needs only Python 3.11 or later and make. All else but apt's Redis goes into .tools and .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
LOWEST := .tools/lowest
TEST_TOOLS := httpx hypothesis openpyxl playwright pytest pytest-timeout pytest-xdist pyyaml xlwt
INSTALL := $(UV) pip install --quiet --python $(BIN)/python
EXPORT := $(UV) export --quiet --frozen --no-emit-project --no-header --no-annotate
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --dist loadfile --no-loadscope-reorder

# The tests start many Python processes. Without bytecode, each compiles all that it imports.
unexport PYTHONDONTWRITEBYTECODE

found = command -v $(1) > /dev/null
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo -n)
APT = $(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get -qq
CONDA = $(firstword $(shell command -v micromamba || command -v mamba || command -v conda))
HAS_REDIS = { $(call found,redis-server) || test -x .tools/redis/bin/redis-server; }
REDIS_FROM_APT = { $(call found,apt-get) && $(AS_ROOT) true 2> /dev/null \
	&& echo "Installing redis-server with apt." \
	&& $(APT) update && $(APT) install -y --no-install-recommends redis-server; }
REDIS_FROM_CONDA = { test -n "$(CONDA)" && echo "Installing redis-server into .tools/redis." \
	&& "$(CONDA)" create -qy -p "$(CURDIR)/.tools/redis" --override-channels -c conda-forge redis-server; }
NO_REDIS = Could not install redis-server: that takes apt with root or passwordless sudo, or \
	micromamba or conda. Put it on PATH to run the tests and benchmarks that need it.

.PHONY: run test check lowest kernels lint bench validation openapi lock redis coastlines charts

run: .venv/.run
	$(BIN)/catbond serve --demo $(if $(PORT),--port $(PORT))

# Three processes fill two cores, because the tests of faults spend much of their time waiting.
test: .venv/.dev kernels redis
	$(PYTEST) -n 3 $(ARGS)

check: lint kernels redis
	$(PYTEST) -n 2 -m "not slow" $(ARGS)

# The quick tests, with each of the project's own dependencies at the lowest version that it allows.
lowest: redis
	$(UV) venv --quiet --clear --python .tools/bin/python $(LOWEST)
	$(UV) pip compile --quiet --resolution lowest-direct --python $(LOWEST) pyproject.toml \
		--no-deps -o $(LOWEST)/lowest.txt
	$(UV) pip install --quiet --python $(LOWEST) -c $(LOWEST)/lowest.txt --editable . $(TEST_TOOLS)
	export NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels OPENBLAS_NUM_THREADS=1 \
		&& $(LOWEST)/bin/catbond warm && $(LOWEST)/bin/pytest --dist loadfile -n 2 -m "not slow" $(ARGS)

# Compiled once here, and not by every process that the tests start.
kernels: .venv/.run
	$(BIN)/catbond warm

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench .venv/.dev redis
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

# Fetches the public-domain outlines that a report's map draws.
coastlines:
	cd service/reports/coastlines && npm pack --silent world-atlas@2.0.2 \
		&& tar -xzf *.tgz --strip-components 1 package/LICENSE package/land-50m.json \
		&& gzip -9nf land-50m.json && rm *.tgz

# Fetches the library that draws the workbench's curve. Its source map is left out.
charts:
	cd service/workbench/vendor && npm pack --silent chart.js@4.6.4 \
		&& tar -xzOf *.tgz package/dist/chart.umd.min.js | sed '/^\/\/# sourceMappingURL/d' > chart.js \
		&& tar -xzOf *.tgz package/LICENSE.md > LICENSE.md && rm *.tgz

# Installs redis-server, if it is missing, from the first source that works.
redis: | $(UV)
	@$(HAS_REDIS) || $(REDIS_FROM_APT) || $(REDIS_FROM_CONDA) || echo "$(NO_REDIS)" >&2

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
