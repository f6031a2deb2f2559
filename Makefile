# Every target sets up .venv first, if it needs to.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt third_party/dependencies.cmake $(shell find cpp -type f)
CPP := $(filter %.cpp %.h,$(NATIVE))
STUB := python/fastgam/_native.pyi
EIGEN := .venv/eigen/bin/python
SITE := import sysconfig; print(sysconfig.get_path('purelib'))

.PHONY: demo test test-eigen lint format stubs bench clean

demo: .venv/.built
	$(BIN)/python -m fastgam.demo demo.png

test: .venv/.test
	$(BIN)/python -m pytest -q -n 2

# The sparse tests again, on the build that a machine without SuiteSparse gets.
test-eigen: .venv/.test
	$(PYTHON) -m venv --clear --without-pip .venv/eigen
	$(BIN)/python -c "$(SITE)" > "$$($(EIGEN) -c "$(SITE)")/shared.pth"
	$(EIGEN) -m pip install -q --no-deps --ignore-installed . \
		-C cmake.define.FASTGAM_CHOLMOD=OFF -C cmake.define.FASTGAM_WIDE_VECTORS=OFF
	$(EIGEN) -c "import fastgam; fastgam.show_config()" | grep "Eigen's"
	$(EIGEN) -m pytest -q -n 2 tests/*/test_sparse*.py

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
	rm -rf .venv demo.png bench/results

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"

.venv/.built: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q python
	touch $@

.venv/.test .venv/.lint .venv/.bench .venv/.suitesparse: .venv/.%: .venv/.built
	$(BIN)/python -m pip install -q --group $*
	touch $@
