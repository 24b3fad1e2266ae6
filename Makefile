# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CYTHON := $(filter-out %/capi.pxd,$(shell find src/wlkf -name '*.pyx' -o -name '*.px[di]'))
COMPILED := setup.py tools/capi_pxd.py $(CYTHON) $(shell find include src/wlkf -name '*.[ch]')
C_SOURCES := $(shell find include src bench tests examples gr-wlkf -name '*.[ch]' -o -name '*.cpp')
EIGEN_INCLUDE ?= /usr/include/eigen3
# Idle BLAS threads spin, and would take a core from the tests or disturb a timing.
export OPENBLAS_NUM_THREADS = 1
# Compiling every dependency to bytecode would add a quarter of a minute to the set-up, so Python
# must be free to keep what it imports.
export PIP_COMPILE = 0
unexport PYTHONDONTWRITEBYTECODE
export EIGEN_INCLUDE
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Installs those of these Debian packages that are absent.
debian = @dpkg --status $(1) > /dev/null 2>&1 || { sudo=$$(test "$$(id -u)" = 0 || echo sudo); \
    $$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends $(1) > /dev/null; }

.PHONY: demo test test-c test-gnuradio test-packages test-platforms lint format docs bench papers soak clean

demo: .venv/built
	@$(BIN)/wlkf demo
	@printf '\n%s\n' "Next, watch one antenna cancel an interferer:   $(BIN)/wlkf demo radio"
	@echo "Or ask what a recording of your own would gain: $(BIN)/wlkf inspect FILE"

test: .venv/built .venv/extra-test .venv/extra-mpi .venv/extra-dask .venv/extra-files .venv/extra-plot
	$(BIN)/pytest -q -n auto

# Needs the Debian packages in tests/c/packages.txt.
test-c: .venv/built .venv/extra-test .venv/extra-plot
	$(BIN)/pytest -q -n auto tests/c -k 'not mingw'

test-gnuradio: .venv/built .venv/extra-test
	$(call debian,$(shell cat tests/gnuradio/packages.txt))
	$(BIN)/pytest -q tests/gnuradio/test_blocks.py

# Compiles three times for each Python that it finds, and needs git. CC='ccache cc' saves most of that.
test-packages: .venv/extra-test .venv/extra-dev
	$(BIN)/pytest -q -rs --noconftest tests/packages/test_installs.py

# The Pythons for Windows and for aarch64 come through micromamba, and are skipped without it.
test-platforms: .venv/built .venv/extra-test .venv/extra-mpi .venv/extra-dask .venv/extra-files .venv/extra-plot
	$(call debian,$(shell cat tests/packages/packages.txt))
	$(BIN)/pytest -q tests/c/test_targets.py -k mingw
	$(BIN)/pytest -q -rs --noconftest tests/packages/test_platforms.py

lint: .venv/extra-test .venv/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(CYTHON)
	@$(BIN)/clang-format --dry-run --Werror $(C_SOURCES)
	PYTHONPATH=src $(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict src

format: .venv/extra-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	@$(BIN)/clang-format -i $(C_SOURCES)

# Not with --quiet, under which a broken link would pass.
docs: .venv/extra-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

bench: .venv/built .venv/extra-bench .venv/extra-files
	$(call debian,libeigen3-dev libliquid-dev gnuradio-dev libspdlog-dev $(shell cat tests/c/packages.txt))
	$(BIN)/pytest -q bench --benchmark-quiet

# The figures go to build/papers, or to WLKF_FIGURES. The winds need WLKF_DATA.
papers: .venv/built .venv/extra-plot
	@for script in a_analysis b_class c_distributed d_markov; do \
	    $(BIN)/python examples/papers/$$script.py || exit 1; done

# WLKF_SOAK=0.001 runs a thousandth of it.
soak: .venv/built .venv/extra-test .venv/extra-files
	$(BIN)/pytest -q -n auto --dist worksteal soak

clean:
	rm -rf .venv build dist src/*.egg-info src/wlkf/*.so src/wlkf/*/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wlkf needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/built: pyproject.toml $(COMPILED) | $(BIN)/python
	@echo "Compiling wlkf, which takes a minute or two."
	@rm -f $@
	@{ $(subst --quiet,--verbose,$(PIP)) --editable . 2>&1 && touch $@; } | tee $@.log | \
	    grep --line-buffered -oE '^  Compiling [0-9]+ of .*|^Installing collected .*' || true
	@test -f $@ || { cat $@.log; exit 1; }

# An extra's packages alone, so that wlkf is not compiled again.
.venv/extra-%: pyproject.toml | $(BIN)/python
	@$(BIN)/python -c 'import tomllib; p = tomllib.load(open("$<", "rb"))["project"]; print(*p["dependencies"], *p["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(PIP) --requirement $@.txt
	@touch $@
