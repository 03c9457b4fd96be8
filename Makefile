PYTHON ?= python3
BIN := .venv/bin
PATIENCE := This takes a minute or so.
ZOO_FLAG = $(if $(ZOO),--zoo "$$ZOO")

.PHONY: install test test-kernel lint demo lab simulate mutants reproduce bench bed-packages test-packages

install: bed-packages .venv/ready

# Hundreds of controllers start, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

test: lint
	$(MAKE) --no-print-directory --jobs 2 test-packages .venv-osken3/ready .venv-faucet/ready
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile

test-kernel: bed-packages .venv/tools
	$(BIN)/python -m compileall -q diag_core mininet_topos ryu_apps
	sh scripts/on-kernel.sh $(BIN)/python -m pytest tests/end_to_end/on_kernel.py

lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

demo: install
	$(BIN)/python -m diag_cli.demo

lab: install
	$(BIN)/python -m diag_cli.lab $(if $(NETWORK),"$$NETWORK")

simulate: .venv/tools
	$(BIN)/python -m benchmarks.simulate $(if $(HOURS),--hours "$$HOURS")

mutants: .venv/tools
	$(BIN)/pip install -q -e '.[mutants]'
	rm -rf build/mutants
	$(BIN)/mutmut run
	$(BIN)/python -m tests.mutants

reproduce: .venv/tools
	$(BIN)/python -m benchmarks.reproduce $(ZOO_FLAG)

bench: bed-packages .venv/tools
	$(BIN)/python -m benchmarks.bench $(ZOO_FLAG)

bed-packages test-packages:
	@sh scripts/system-packages.sh $(@:-packages=)

.venv/ready: setup.cfg
	@echo "Making $(@D), with ringdiag. $(PATIENCE)"
	sh scripts/venv.sh "$(PYTHON)" $(@D) os-ken
	touch $@
	@echo "Installed: the commands are $(BIN)/ringdiag and $(BIN)/ryu-manager."

.venv/tools: .venv/ready
	@echo "Adding Ryu and the development tools to $(@D). $(PATIENCE)"
	sh scripts/venv.sh $(BIN)/python $(@D) tools
	touch $@

.venv-osken/ready: setup.cfg
	@echo "Making $(@D), to test ringdiag on os-ken. $(PATIENCE)"
	sh scripts/venv.sh "$(PYTHON)" $(@D) os-ken
	touch $@

.venv-osken3/ready: setup.cfg
	@echo "Making $(@D), to test ringdiag on os-ken 3.1. $(PATIENCE)"
	sh scripts/venv.sh "$(PYTHON)" $(@D) os-ken-3
	touch $@

.venv-faucet/ready: | test-packages
	@echo "Making $(@D), to trace packets under Faucet. $(PATIENCE)"
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q --disable-pip-version-check --no-compile faucet==1.10.12 && touch $@ \
		|| echo "Skipped Faucet, which could not be installed: see pip's message above." >&2

# apt takes one lock, and every environment writes ringdiag.egg-info.
test-packages: | bed-packages
.venv-osken/ready: | .venv/tools
.venv-osken3/ready: | .venv-osken/ready
