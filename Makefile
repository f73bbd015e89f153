# Each target makes its own virtual environment. PYTHON must be 3.11 or newer.
PYTHON ?= python3
DEVELOP := .venv/bin
CHOICE := -m "not thorough"

.PHONY: demo test test-all lint docs benchmark networks stubs

demo: .venv-demo/pyvenv.cfg
	.venv-demo/bin/python -m pip install --quiet --disable-pip-version-check .
	.venv-demo/bin/fhmm-idm demo

# Without Node, the test of the JavaScript client skips.
test: .venv/installed $(if $(shell command -v npm),examples/node/node_modules)
	$(DEVELOP)/pytest -n auto --dist worksteal $(CHOICE)

test-all:
	$(MAKE) test CHOICE=

lint: .venv/installed
	$(DEVELOP)/ruff check .
	$(DEVELOP)/ruff format --check .
	$(DEVELOP)/mypy
	$(DEVELOP)/lint-imports

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(DEVELOP)/mkdocs build --strict

benchmark: .venv/installed
	$(DEVELOP)/python -m pip install --quiet --disable-pip-version-check -e '.[benchmark]'
	$(DEVELOP)/python benchmarks/convert_speed.py
	$(DEVELOP)/python benchmarks/sweep_speed.py
	$(DEVELOP)/python benchmarks/sweep_scaling.py
	$(DEVELOP)/python benchmarks/replay_speed.py
	$(DEVELOP)/python benchmarks/sumo_speed.py
	$(DEVELOP)/python benchmarks/service_speed.py
	$(DEVELOP)/python benchmarks/study_speed.py

stubs: .venv/installed
	$(DEVELOP)/python scripts/generate_stubs.py

# netconvert's header comment holds the date and local paths, so it is cut.
networks: .venv/installed
	for settings in scenarios/fhmm_scenarios/networks/*/*.netccfg; do \
		$(DEVELOP)/netconvert -c $$settings && \
		sed -i '/<!--/,/-->/d' $${settings%.netccfg}.net.xml || exit 1; \
	done

examples/node/node_modules: examples/node/package.json
	cd $(@D) && npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(DEVELOP)/python -m pip install --quiet --disable-pip-version-check -e '.[test,lint,docs]'
	touch $@

.venv/pyvenv.cfg .venv-demo/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed; name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(@D) || { rm -rf $(@D); exit 1; }
