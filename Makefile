PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: install train test lint pytest benchmarks weights

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@

train: install
	$(BIN)/python train.py experiment=ensemble_mkl $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: install
	$(MAKE) --no-print-directory --jobs=2 lint pytest

# Without cached bytecode, each process that a test starts would compile torch anew.
pytest: install
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder $(ARGS)

benchmarks: install
	$(BIN)/python -m benchmarks $(ARGS)

weights: install
	for words in qrs_network vf af 'builtin leave_databases_out=true'; do \
		folder=runs/weights/$${words%% *}; \
		$(BIN)/python train.py experiment=$$words output_dir=$$folder overwrite=true \
		&& cp $$folder/weights/* ecg_torch/weights/ || exit 1; \
	done
