PYTHON ?= python3
BIN = $(if $(filter Windows_NT,$(OS)),Scripts,bin)
# Only the modules that are imported get compiled, once, which saves minutes.
unexport PYTHONDONTWRITEBYTECODE

# Any warning, such as a broken link, is an error.
SPHINX = sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
PYTEST = pytest -q -n 2 --dist worksteal

.PHONY: demo docs test test-all test-newest test-oldest test-quick

demo: .venv/demo/installed
	.venv/demo/$(BIN)/subspace-gpu demo

docs: .venv/docs/installed
	.venv/docs/$(BIN)/$(SPHINX)
	@echo Open build/docs/index.html

test test-all: test-newest test-oldest

test-quick: SELECT = -m "not slow"
test-newest test-quick: .venv/test/installed
	.venv/test/$(BIN)/ruff check .
	.venv/test/$(BIN)/ruff format --check .
	.venv/test/$(BIN)/mypy
	.venv/test/$(BIN)/$(SPHINX)
	.venv/test/$(BIN)/$(PYTEST) --all-packages $(SELECT) $(ARGS)

# This environment has few of the optional packages, so it also shows that their tests skip.
test-oldest: .venv/oldest/installed
	.venv/oldest/$(BIN)/$(PYTEST) -m "oldest or not slow"

.venv/docs/installed: EXTRAS = [docs]
.venv/test/installed: EXTRAS = [test]
.venv/oldest/installed: PINNED = --requirement tests/oldest.txt
.venv/oldest/installed: tests/oldest.txt
.venv/%/installed: pyproject.toml
	$(PYTHON) -m venv .venv/$*
	.venv/$*/$(BIN)/pip install --quiet --no-compile --editable ".$(EXTRAS)" $(PINNED)
	touch $@
