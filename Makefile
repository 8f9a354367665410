PYTHON ?= python3
# The release that the published figures come from. Any other that pyproject.toml allows works: make TORCH=torch
TORCH ?= torch==2.13.0

.PHONY: run test lint docs test-suites benchmarks

run: .venv/ready
	.venv/bin/python train.py

test: .venv/dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -n auto --dist worksteal

# mypy cannot follow the mapping of baselines/ and agents/ into the package, so it checks a copy laid out as installed.
lint: .venv/dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed && cp -R lp_gym build/typed && cp -R baselines agents build/typed/lp_gym
	cd build/typed && ../../.venv/bin/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p lp_gym

docs: .venv/dev
	.venv/bin/mkdocs build --site-dir build/site

test-suites: .venv-suites/ready
	LP_GYM_REQUIRE_SUITES=1 .venv-suites/bin/python -m pytest tests/suites tests/agents/sweep/test_cluster.py

benchmarks: .venv/dev
	for name in speed startup release optimum recorder scale cell replay; do .venv/bin/python benchmarks/$$name.py || exit 1; done

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet "$(TORCH)"
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv/dev: .venv/ready
	.venv/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv-suites/ready: pyproject.toml examples/requirements.txt
	$(PYTHON) -m venv .venv-suites
	.venv-suites/bin/python -m pip install --quiet "$(TORCH)"
	.venv-suites/bin/python -m pip install --quiet --editable ".[test,minari,render,ray]" -r examples/requirements.txt
	touch $@
