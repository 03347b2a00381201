PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml hatch_build.py $(wildcard sdr_comac/phy/*.[ch])
QUICK := sdr_comac $(addprefix tests/,common config link node phy scheme readings/files test_pins.py \
	test_promises.py $(addprefix fusion/test_,computation.py gains.py lines.py moving.py scheduler.py) \
	$(addprefix channel/test_,air.py anywhere_laws.py room.py) analysis/test_theory.py)

.PHONY: demo headline quick test bytecode lint virtual-radio stand-ins bench clean

demo: $(VENV)/.runtime
	$(BIN)/comac demo

headline: $(VENV)/.runtime
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

quick: bytecode
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK) $(ARGS)

# The virtual board is built where its headers are there, and the stand-ins where apt can also fetch
# the real drivers. Without them, their tests skip and say so. A third worker keeps two cores busy
# while boards wait for the clock.
test: bytecode
	@if pkg-config --exists SoapySDR libzmq 2>/dev/null; then \
		$(MAKE) virtual-radio && { $(MAKE) stand-ins || echo "no stand-ins: try apt-get update"; }; fi
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# The tests start hundreds of processes. Where Python may keep no bytecode, each would compile anew.
bytecode: $(VENV)/.dev
	$(BIN)/python -m compileall -q sdr_comac

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

virtual-radio:
	$(MAKE) -C hardware/virtual

stand-ins:
	$(MAKE) -C hardware/stand-ins

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.runtime
