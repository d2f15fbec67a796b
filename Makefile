PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint
demo: $(VENV)/.installed
	$(BIN)/distlqr bench

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

# mypy needs the package's name on disk, so it runs beside a link to the checkout.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && ln -s "$(CURDIR)" "$$scratch/distlqr" && cd "$$scratch" && \
	"$(abspath $(BIN))/mypy" --config-file distlqr/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
		-p distlqr.analytic -p distlqr.envs -p distlqr.agents -p distlqr.experiments

# torch goes first and alone, so that a CPU build that pip can find is the one that stays.
$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@
