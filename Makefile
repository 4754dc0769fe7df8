PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

export PYTHON
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test test-compression lint bench faults lock needs-run needs-test
.NOTPARALLEL:

# The simulated sites get a folder of their own, apart from any real ones that `firedamp up` holds.
run: .venv/installed-run
	exec $(BIN)/firedamp up --demo --data .data $(ARGS)

# The tests start the command many times, so it is compiled even where Python is told not to keep bytecode.
# They also wait for servers much of the time, so three processes suit two cores.
test: lint $(BIN)/promtool
	$(BIN)/python -m compileall -q service
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# URL is a superuser's, on a server with TimescaleDB's full edition. The second run has ordinary tests, on readings that
# are compressed as soon as they are stored.
test-compression: export FIREDAMP_DATABASE_URL = $(URL)
test-compression: .venv/installed-test
	@test -n "$$FIREDAMP_DATABASE_URL" || { echo "Name a server: make $@ URL=postgresql://…" >&2; exit 1; }
	$(BIN)/pytest tests/full $(ARGS)
	$(BIN)/pytest -p tests.full.eager tests/store tests/api/test_undo.py \
		--ignore tests/store/test_chunks.py --ignore tests/store/test_connecting.py $(ARGS)

lint: .venv/installed-test node_modules/.package-lock.json
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry .
	$(BIN)/deptry service migrations --optional-dependencies-dev-groups dev  # the product imports no test package
	npm run --silent lint

bench: .venv/installed-test
	$(BIN)/python -m benchmarks $(ARGS)

faults: .venv/installed-test
	$(BIN)/python -m tests.faults --faults 100 $(ARGS)

# Keeps the pinned versions that still fit pyproject.toml; ARGS=--upgrade moves them all.
# package.json pins its own. Their lock file is rid of funding links, so that neither holds an address.
lock: | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --quiet \
		--no-annotate --custom-compile-command "make lock" --output-file requirements.lock $(ARGS)
	npm install --package-lock-only
	node -p 'JSON.stringify(require("./package-lock.json"), (key, value) => key === "funding" ? undefined : value, 2)' \
		> package-lock.new && mv package-lock.new package-lock.json

needs-run needs-test: needs-%:
	@sh scripts/prerequisites.sh $*

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed-run: pyproject.toml requirements.lock | needs-run $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-test: pyproject.toml requirements.lock | needs-test $(BIN)/pip
	$(INSTALL) --editable ".[dev]"
	@touch $@ .venv/installed-run

node_modules/.package-lock.json: package.json package-lock.json | needs-test
	npm ci

$(BIN)/promtool: | .venv/installed-test
	sh scripts/promtool.sh "$(CURDIR)/$@"
