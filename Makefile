PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --disable-pip-version-check --constraint constraints.txt
COMPILED := $(shell grep -rlx --include='*.py' 'use_compiled(globals())' freshcdn policies origin proxy loadgen)
BUILD := pyproject.toml setup.py constraints.txt $(wildcard compiling/*.p*) $(COMPILED)
REQUIREMENTS := import sys, tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*project["dependencies"], *project["optional-dependencies"].get(sys.argv[1], ()), sep="\n")
# Compiles the simulator while the dependencies, with those of the extra $(1), are being installed.
install_with = $(INSTALL) --quiet --no-deps --editable . & compiling=$$!; \
	$(BIN)/python -c '$(REQUIREMENTS)' '$(1)' | $(INSTALL) --requirement /dev/stdin; \
	status=$$?; wait $$compiling && exit $$status

.PHONY: demo install compile test lint bench conformance constraints

demo: install
	$(BIN)/freshcdn run

install: .venv/installed

compile: | $(BIN)/pip
	$(INSTALL) --verbose --editable .
	touch .venv/installed

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m "not alone" --numprocesses 3 --dist worksteal
	$(BIN)/pytest -m alone

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# make bench NAME=model.simulator runs benchmarks/model/simulator.py.
bench: .venv/installed-bench
	$(if $(NAME),,$(error say which benchmark, as in: make bench NAME=edge))
	$(BIN)/python -m benchmarks.$(NAME) $(ARGS)

conformance: .venv/installed
	$(BIN)/python -m benchmarks.conformance

# Pins with a marker are chosen by hand, for platforms on which the newest release has no wheel.
constraints: .venv/installed-dev .venv/installed-bench
	{ grep ';' constraints.txt; $(BIN)/pip list --format=freeze --exclude freshcdn --exclude pip --exclude setuptools \
		$$(sed -n 's/==.*;.*//p' constraints.txt | sed 's/^/--exclude /'); } | sort -fst= -k1,1 > constraints.new
	mv constraints.new constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "freshcdn needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD) | $(BIN)/pip
	@$(call install_with,)
	touch $@

.venv/installed-%: $(BUILD) | $(BIN)/pip
	@$(call install_with,$*)
	touch $@ .venv/installed
