PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: install demo live test soak bench lint pins clean

install: $(VENV)/installed

demo: install
	$(BIN)/pvsentry demo

live: install
	$(BIN)/pvsentry live

test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

bench: install
	$(BIN)/pip install --quiet -c constraints.txt --no-build-isolation -e '.[rivals]'
	$(BIN)/python -m benchmarks $(ARGS)

# 100 crashes, freezes, rescalings and broker kills, on three brokers with certificates and ACLs.
# PVSENTRY_SEED gives another order.
soak: install
	PVSENTRY_DISTURBANCES=100 PVSENTRY_BROKERS=3 PVSENTRY_REQUIRE_KAFKA=1 $(BIN)/pytest -s \
		tests/streams/kafka/test_cluster.py tests/streams/kafka/test_chaos.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p pvsentry

# Pins what is installed now.
pins: install
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvsentry needs Python 3.11 or later: run make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt 'setuptools>=77'
	$(BIN)/pip install --quiet -c constraints.txt --no-build-isolation $(PIP_ARGS) -e '.[dev]'
	touch $@
