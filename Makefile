PYTHON ?= python3
GPU ?= cuda12
# Only the modules that are imported get compiled, once, which saves minutes.
unexport PYTHONDONTWRITEBYTECODE

# Any warning, such as a broken link, is an error.
SPHINX = sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

.PHONY: demo docs gpu-report test test-all test-quick

demo: .venv/demo/installed
	.venv/demo/bin/subspace-gpu demo

docs: .venv/docs/installed
	.venv/docs/bin/$(SPHINX)
	@echo Open build/docs/index.html

test-quick: SELECT = -m "not slow"
test test-all test-quick: .venv/test/installed
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/$(SPHINX)
	.venv/test/bin/pytest -q -n 2 --dist worksteal $(SELECT) $(ARGS)

gpu-report: .venv/$(GPU)/installed
	.venv/$(GPU)/bin/python -m benchmarks.gpu_report > gpu-report.md
	cat gpu-report.md

.venv/$(GPU)/installed: EXTRAS = [$(GPU)]
.venv/docs/installed: EXTRAS = [docs]
.venv/test/installed: EXTRAS = [test]
.venv/%/installed: pyproject.toml
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install --quiet --no-compile --editable ".$(EXTRAS)"
	touch $@
