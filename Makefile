# Each target builds the environment it needs in $(VENV), from $(PYTHON) alone.
PYTHON ?= python3
# LOWEST=1 holds every requirement at its lower bound, in an environment of its own.
VENV ?= .venv$(if $(LOWEST),-lowest)
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet $(if $(LOWEST),--constraint $(VENV)/lowest.txt)

.PHONY: demo test lint bench notebooks docs pictures clean

demo: $(VENV)/.base
	$(BIN)/bayesfts demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench [DATA=folder] [ONLY="name ..."]
bench: $(VENV)-bench/.peer
	$(VENV)-bench/bin/python -m tests.benchmarks $(ONLY) $(if $(DATA),--data "$(DATA)")

# make notebooks [QUICK=1] [ONLY="01 ..."]. A quick run is at reduced size, and saves nothing.
notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py $(if $(QUICK),--quick) $(ONLY)

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -W --keep-going docs site

# make pictures [ONLY="tutorial ..."]
pictures: $(VENV)/.base
	$(BIN)/python -m tests.manual $(ONLY)

clean:
	rm -rf $(VENV) $(VENV)-bench $(VENV)-lowest site dist bayesfts-demo

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(if $(LOWEST),$(BIN)/python .ci/lowest.py > $(VENV)/lowest.txt)
	$(INSTALL) --editable .
	@touch $@

# The peers pin PyMC and pandas, so they stay out of the main environment. Any that cannot be
# installed have their rows skipped.
$(VENV)-bench/.peer: pyproject.toml
	$(MAKE) $(@D)/.test VENV=$(@D)
	-$(@D)/bin/python -m pip install --quiet pymc-extras
	-$(@D)/bin/python -m pip install --quiet statsforecast mlforecast lightgbm prophet
	@touch $@

$(VENV)/.%: $(VENV)/.base
	$(INSTALL) --editable ".[$*]"
	@touch $@
