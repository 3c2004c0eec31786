# Every target sets up what it needs in .venv. It takes only Python, make and a Rust toolchain.

PYTHON ?= python3
BIN := .venv/bin
BUILT := .venv/built
RUST := Cargo.toml Cargo.lock $(shell find rust/core rust/readers rust/bindings -name '*.rs' -o -name Cargo.toml)
STUDIES ?= $(wildcard benches/study_*.py)
# The modules that the benchmarks share have no main block.
BENCHES ?= $(filter-out benches/study_%,$(shell grep -l '^if __name__' benches/*.py))
INSTALL := PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pip install --quiet --no-build-isolation --editable

# Small matrices, as in the tests, run fastest on one thread each.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
IN_PARALLEL := --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-heavy test-floors lint format surface codes docs bench studies fuzz
.PHONY: dist wheel sdist check-targets toolchain lint-toolchain clean

demo: $(BUILT)
	$(BIN)/python examples/ising_demo.py

test: $(BUILT) .venv/group-test
	cargo test --locked --package sumwise-core --package sumwise-readers
	$(ONE_THREAD) $(BIN)/pytest $(IN_PARALLEL)

# The gallery, NetKet, ArviZ and a language model: gigabytes of packages.
test-heavy: $(BUILT) .venv/group-test .venv/group-heavy
	$(ONE_THREAD) $(BIN)/pytest tests/heavy

# The wheel, beside the oldest release of each requirement. Those have no wheels for new Pythons,
# so use 3.11. TESTS chooses some: `make test-floors TESTS=tests/cli`.
FLOORS := .venv/floors
test-floors: wheel
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) .ci/floors.py > $(FLOORS)/constraints.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/constraints.txt "$$(echo dist/*.whl)[test]"
	$(ONE_THREAD) $(FLOORS)/bin/pytest $(IN_PARALLEL) $(TESTS)

# Each release of Rust adds lints, so the verdict would change with no change to the code.
LINT_RUST := 1.95.0
LINT_CARGO = cargo $(if $(findstring rustc $(LINT_RUST),$(shell rustc --version)),,+$(LINT_RUST))

lint-toolchain: | toolchain
	@{ $(LINT_CARGO) fmt --version && $(LINT_CARGO) clippy --version; } >/dev/null 2>&1 || { \
		rustup toolchain install $(LINT_RUST) --profile minimal --component rustfmt,clippy; \
		rustup component add rustfmt clippy; }

lint: $(BUILT) .venv/group-test .venv/group-lint | lint-toolchain
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml sumwise._core
	$(LINT_CARGO) fmt --all --check
	$(LINT_CARGO) fmt --manifest-path rust/fuzz/Cargo.toml --check
	PYO3_PYTHON="$(abspath $(BIN)/python)" $(LINT_CARGO) clippy --locked --all-targets -- -D warnings
	$(LINT_CARGO) clippy --manifest-path rust/fuzz/Cargo.toml -- -D warnings

format: .venv/group-lint | lint-toolchain
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(LINT_CARGO) fmt --all

# At a release: store the public names, which later releases must keep.
surface: $(BUILT) .venv/group-test
	PYTHONPATH=tests $(BIN)/python -m promises.surface

# At a release that changes what is pickled: `make fixtures-v2` stores one of each public object.
fixtures-%: $(BUILT) .venv/group-test
	PYTHONPATH=tests $(BIN)/python -m promises.objects $*

# At a release: `make answers-v2` stores what its programs in tests/promises/programs.py give.
answers-%: $(BUILT) .venv/group-test
	PYTHONPATH=tests $(BIN)/python -m promises.programs $*

# Writes the list of findings into docs/diagnostics.md.
codes: $(BUILT) .venv/group-test
	PYTHONPATH=tests $(BIN)/python -m results.codes

docs: $(BUILT) .venv/group-docs
	$(BIN)/mkdocs build --strict

# Run some alone with, say, `make bench BENCHES=benches/update.py`.
bench: $(BUILT) .venv/group-test .venv/group-bench
	@for bench in $(BENCHES); do $(BIN)/python $$bench || exit; done

# Prints the manual's tables of gains and coverage. STUDIES chooses some, as BENCHES does.
studies: $(BUILT) .venv/group-test .venv/group-bench
	@for study in $(STUDIES); do echo "== $$study"; $(BIN)/python $$study || exit; done

# Needs a nightly toolchain and `cargo install cargo-fuzz`. `make fuzz-read_file` runs one target.
FUZZ_SECONDS ?= 120
fuzz: $(patsubst rust/fuzz/fuzz_targets/%.rs,fuzz-%,$(wildcard rust/fuzz/fuzz_targets/*.rs))

SEEDS = $(wildcard rust/fuzz/seeds/$*)
fuzz-read_file: SEEDS = tests/fixtures
fuzz-%: toolchain
	mkdir -p rust/fuzz/corpus/$*
	cargo +nightly fuzz run --fuzz-dir rust/fuzz $* rust/fuzz/corpus/$* $(SEEDS) -- \
		$(addprefix -dict=,$(wildcard rust/fuzz/$*.dict)) -max_total_time=$(FUZZ_SECONDS) -malloc_limit_mb=64

dist: wheel sdist

wheel: .venv/ready | toolchain
	rm -f dist/*.whl
	$(BIN)/maturin build --release --locked --out dist

sdist: .venv/ready | toolchain
	rm -f dist/*.tar.gz
	$(BIN)/maturin sdist --out dist

# Type-checks the crates for other platforms, which takes no linker of theirs.
TARGETS ?= x86_64-pc-windows-gnu aarch64-unknown-linux-gnu aarch64-apple-darwin
check-targets: | toolchain
	rustup target add $(TARGETS)
	PYO3_NO_PYTHON=1 cargo clippy --locked $(addprefix --target ,$(TARGETS)) -- -D warnings

clean:
	rm -rf .venv target dist site python/sumwise/*.so

$(BUILT): .venv/ready pyproject.toml $(RUST) | toolchain
	@echo 'Building sumwise. The first time takes a few minutes.'
	$(INSTALL) .
	touch $@

.venv/group-%: .venv/ready pyproject.toml
	$(BIN)/pip install --quiet --group $*
	touch $@

.venv/group-test: $(BUILT)
	$(INSTALL) '.[test]'
	touch $@

.venv/ready:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { echo \
		"sumwise needs Python 3.11 or later. Get it from https://www.python.org/downloads/," \
		"or name yours: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -m venv .venv || { echo \
		"Python's venv module is missing. On Debian or Ubuntu: apt install python3-venv"; exit 1; }
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

toolchain:
	@command -v cargo >/dev/null || { echo \
		"sumwise needs Rust 1.89 or later. Get it from https://rustup.rs, then open a new shell."; exit 1; }
	@cargo --version | awk '{ split($$2, v, "."); exit v[1] == 1 && v[2] < 89 }' || { echo \
		"sumwise needs Rust 1.89 or later. Run: rustup update (see https://rustup.rs)"; exit 1; }
	@command -v cc >/dev/null || { echo \
		"Rust needs a C linker. On Debian or Ubuntu: apt install build-essential." \
		"On macOS: xcode-select --install"; exit 1; }
