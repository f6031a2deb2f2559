# Every target sets up .venv first, if it needs to.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt third_party/dependencies.cmake $(shell find cpp -type f)
CPP := $(filter %.cpp %.h,$(NATIVE))
STUB := python/fastgam/_native.pyi
OLDEST_JAX := $(shell sed -n 's/.*"jax>=\(.*\)".*/\1/p' pyproject.toml)
SITE := import sysconfig; print(sysconfig.get_path('purelib'))

.PHONY: demo test test-all test-eigen test-oldest wheel test-wheel sanitize lint format stubs bench clean

demo: .venv/.built
	$(BIN)/python -m fastgam.demo demo.png

test: .venv/.test
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-all: .venv/.test
	$(BIN)/python -m pytest -q -n 2

# Makes the environment .venv/$(1), which sees the packages of .venv.
define overlay
	$(PYTHON) -m venv --clear --without-pip .venv/$(1)
	$(BIN)/python -c "$(SITE)" > "$$(.venv/$(1)/bin/python -c "$(SITE)")/shared.pth"
endef

# Builds in such an environment, with the CMake definitions $(2).
define rebuild
	$(call overlay,$(1))
	.venv/$(1)/bin/python -m pip install -q --no-deps --ignore-installed . $(addprefix -C cmake.define.,$(2))
endef

# The sparse tests again, on the build that a machine without SuiteSparse gets.
test-eigen: .venv/.test
	$(call rebuild,eigen,FASTGAM_CHOLMOD=OFF FASTGAM_WIDE_VECTORS=OFF)
	.venv/eigen/bin/python -c "import fastgam; fastgam.show_config()" | grep "Eigen's"
	.venv/eigen/bin/python -m pytest -q -n 2 -m "not slow" tests/*/test_sparse*.py

# The kernels' tests under AddressSanitizer and UBSan. Python's own leaks would hide any of ours.
sanitize: .venv/.test
	$(call rebuild,sanitize,FASTGAM_SANITIZE=ON)
	ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		.venv/sanitize/bin/python -m pytest -q -n 2 tests/ops tests/tapes tests/lmm tests/families/test_taped_contract.py tests/test_working_days.py

# The wheel is built from the sdist.
wheel: .venv/.wheel
	rm -rf dist
	$(BIN)/python -m build -C cmake.define.FASTGAM_CHOLMOD=ON -o dist/plain
	PATH="$(CURDIR)/$(BIN):$$PATH" python tools/repair_wheel.py dist/plain/*.whl dist
	mv dist/plain/*.tar.gz dist
	rm -r dist/plain

test-wheel: | dist
	tools/test_wheel.sh

dist:
	$(MAKE) wheel

# Every test, on the oldest JAX that is allowed and the baseline instruction set. It shares the editable build.
test-oldest: .venv/.test
	$(call overlay,oldest)
	sed -i.bak 's/.*/import site; site.addsitedir("&")/' .venv/oldest/lib/*/site-packages/shared.pth
	.venv/oldest/bin/python -m pip install -q --no-deps --ignore-installed jax==$(OLDEST_JAX) jaxlib==$(OLDEST_JAX)
	FASTGAM_KERNELS=baseline .venv/oldest/bin/python -m pytest -q -n 2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/lint-imports
	$(BIN)/python -m nanobind.stubgen -q -m fastgam._native -o .venv/_native.pyi
	diff $(STUB) .venv/_native.pyi

format: .venv/.lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

stubs: .venv/.lint
	$(BIN)/python -m nanobind.stubgen -q -m fastgam._native -o $(STUB)

# make bench WORKLOADS="poisson-5k cold-start"
bench: .venv/.bench
	set -f; $(BIN)/python -m bench $(WORKLOADS)

clean:
	rm -rf .venv dist demo.png bench/results

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"

.venv/.built: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q python
	touch $@

.venv/.wheel: | $(BIN)/python
	$(BIN)/python -m pip install -q --group wheel
	touch $@

.venv/.test .venv/.lint .venv/.bench .venv/.suitesparse: .venv/.%: .venv/.built
	$(BIN)/python -m pip install -q --group $*
	touch $@
