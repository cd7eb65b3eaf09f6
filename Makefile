# `make serve ARGS="--port 9000"` and `make test ARGS="tests/core -x"` pass options on.
PYTHON ?= python3
VENV ?= .venv
# The pinned NumPy and SciPy, the last for Python 3.11, have no wheels for 3.15, which takes the newest of everything.
PINS = $(shell $(VENV)/bin/python -c 'import sys; sys.version_info < (3, 15) and print("--constraint constraints.txt")')
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check $(PINS)

# A test process for each core. Each starts servers of its own, so more than four gain little.
PYTEST = $(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4
QUICK_TESTS = tests/core tests/formats tests/release/test_interface.py tests/test_conventions.py

.PHONY: serve quick test generators lint openapi docs windows constraints speed validity load register

serve: $(VENV)/.installed
	exec $(VENV)/bin/gstar serve $(ARGS)

quick: $(VENV)/.installed-dev
	$(PYTEST) --dist worksteal --quiet -m "not slow" --cases 3 $(QUICK_TESTS) $(ARGS)

# A file's tests stay together, since they may share a server.
test: $(VENV)/.installed-dev generators
	$(PYTEST) --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

openapi: $(VENV)/.installed
	$(VENV)/bin/gstar openapi > $(VENV)/openapi.json
	mv $(VENV)/openapi.json openapi/openapi.json

# Renews what is generated from the code, and builds the site. A server that runs from this checkout has it at /manual/.
docs: $(VENV)/.installed-dev
	$(VENV)/bin/python -m tools.reference
	$(VENV)/bin/python -m tools.site build/site

# The terminal and the Python package on conda-forge's Python for Windows. It needs Wine and micromamba.
windows: $(VENV)/.installed-dev build/windows/.installed
	$(VENV)/bin/python -m pytest tests/windows/under_wine.py $(ARGS)

build/windows/.installed: pyproject.toml constraints.txt
	tests/windows/install.sh
	@touch $@

# The peers get an environment of their own, so that their pins and ours cannot clash.
speed: $(VENV)/.installed-dev build/peers/.installed
	$(VENV)/bin/python -m benchmarks.speed --peer-python build/peers/bin/python $(ARGS)

validity load register: $(VENV)/.installed-dev
	$(VENV)/bin/python -m benchmarks.$@ $(ARGS)

build/peers/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv build/peers
	build/peers/bin/python -m pip install --quiet --requirement $<
	@touch $@

# The tests make clients from openapi.json with these. Without npm, the TypeScript one is skipped.
generators: build/generators/.installed

build/generators/.installed: tests/generated/requirements.txt tests/generated/package.json
	$(PYTHON) -m venv build/generators
	build/generators/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	cp tests/generated/package.json build/generators
	! command -v npm >/dev/null || npm install --prefix build/generators --silent --ignore-scripts --no-audit --no-fund
	@touch $@

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --editable '.[test,lint,docs]'
	build/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gstar needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@echo "Installing gstar into $(VENV); the first time takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(VENV)/bin/pip
	$(INSTALL) --editable '.[test,lint,docs]'
	@touch $@ $(VENV)/.installed
