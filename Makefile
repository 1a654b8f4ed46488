# Each target makes its own virtual environment, and remakes it when pyproject.toml changes.
PYTHON ?= python3

EXTRAS_demo =
EXTRAS_test = [test]
EXTRAS_lint = [all,lint]
EXTRAS_bench = [bench]

.PHONY: demo quick test lowest lint bench clean

demo: .venv-demo/ready
	@.venv-demo/bin/cvxcube demo

quick: lint .venv-test/ready
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -q -n auto --maxprocesses 4 -m quick $(ARGS)

test: .venv-test/ready
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

# The tests, at the lowest version of each package that pyproject.toml allows.
lowest: .venv-lowest/ready
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy
	.venv-lint/bin/lint-imports --no-cache

bench: .venv-bench/ready
	@.venv-bench/bin/python -m solvers $(ARGS)

clean:
	rm -rf .venv-demo .venv-test .venv-lowest .venv-lint .venv-bench

.venv-lowest/ready: pyproject.toml
	@echo "Installing the lowest versions into $(@D); this takes a minute or two, once."
	@$(PYTHON) -m venv --clear $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check uv
	@$(@D)/bin/uv pip install --quiet --python $(@D)/bin/python --resolution lowest-direct -e ".[test]"
	@touch $@

.venv-%/ready: pyproject.toml
	@echo "Installing cvxcube and what it needs into $(@D); this takes a minute or two, once."
	@$(PYTHON) -m venv --clear $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -e ".$(EXTRAS_$*)"
	@touch $@
