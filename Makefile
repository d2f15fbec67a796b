PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

# The tests that lean on other libraries, without the long simulations and training. QUICK=tests runs them all.
QUICK ?= $(addprefix tests/,released test_layout.py analytic/files analytic/finite analytic/noise envs) \
	$(addprefix tests/agents/,core test_dqn.py test_settings.py test_spaces.py) \
	$(addprefix tests/experiments/,cli output predictors sweep tasks critics/test_bench.py check/test_episodes.py) \
	$(addprefix tests/experiments/control/,test_dqn_scores.py test_transition_check.py test_vec_env.py)

# Tools that read the source need the package under its own name, so they get a folder of links to it.
LINKED := .source_cache

.PHONY: demo test test-lowest lint docs links
demo: $(VENV)/.installed
	$(BIN)/distlqr bench

test: lint docs
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

test-lowest: $(LOWEST)/.installed
	OMP_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest $(QUICK)

lint: $(VENV)/.installed-dev links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(LINKED) && "$(abspath $(BIN))/lint-imports" --no-cache
	cd $(LINKED) && "$(abspath $(BIN))/mypy" --cache-dir ../.mypy_cache -p distlqr

docs: $(VENV)/.installed-dev links
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

links:
	@rm -rf $(LINKED) && mkdir -p $(LINKED)/distlqr
	@ln -s ../pyproject.toml $(LINKED)/
	@for each in *.py analytic envs agents experiments; do ln -s "../../$$each" $(LINKED)/distlqr/; done

# torch goes first and alone, so that a CPU build that pip can find is the one that stays.
$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@

# The floor of each range in pyproject.toml that a user installs. All else, torch too, is borrowed from $(VENV).
$(LOWEST)/.installed: $(VENV)/.installed-dev pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python -c "import site; print(*site.getsitepackages())" > "$$(echo $(LOWEST)/lib/*/site-packages)/borrowed.pth"
	sed -nE '/^dependencies/,/^dask/ s/.*"([a-z0-9-]+).*>=([0-9.]+).*/\1==\2/p' pyproject.toml | grep -v ^torch= > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install -q -c $(LOWEST)/floors.txt -e ".[dev]"
	touch $@
