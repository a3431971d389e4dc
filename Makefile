# Needs Python 3.11 or newer. Choose one with: make PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000

.PHONY: install demo test mutants lint format lock

install: .venv/.installed

.venv/.installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Aftercast needs Python 3.11 or newer")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable '.[dev]'
	touch $@

demo: install
	AFTERCAST_HOME=.demo $(BIN)/aftercast demo --port $(PORT)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Not part of CI. Choose another sample with: make mutants MUTANTS='--seed 1 --only models/'
mutants: install
	$(BIN)/python -m tests.mutation $(MUTANTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Needs uv. Torch's own CUDA packages are left to pip, since its CPU builds have none.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header \
		--no-annotate --quiet --output-file requirements.lock
	sed -i -E '/^(nvidia-|cuda-|triton)/d' requirements.lock
