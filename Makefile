# Every target sets up what it needs, in .venv.
PYTHON ?= python3
SAMPLES := 10
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test thorough sample lint bench soak storm sim policy lowest lab air hwsim mips manual agent-wheel constraints clean

demo: .venv/.demo
	$(BIN)/wr3 demo

# Bytecode is kept, or each of the many processes that the tests start would compile wr3 again.
test: .venv/.test
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal $(TESTS)

thorough:
	WR3_TEST_EXAMPLES=120 $(MAKE) test TESTS="-m ''"

# One in SAMPLES of the cases marked `long`. The commit's id chooses which, unless PART does.
sample: PART ?= $(shell git rev-parse HEAD | cksum | awk '{ print $$1 % $(SAMPLES) }')
sample: .venv/.test
	@echo "To repeat this sample: make sample PART=$(PART)"
	@mkdir -p build
	$(BIN)/pytest --collect-only --quiet -m long > build/long
	grep '^tests/.*::' build/long | awk 'NR % $(SAMPLES) == $(PART)' | grep . > build/sample
	$(MAKE) test TESTS="-m long @build/sample"

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks $(PARTS)

soak: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.soak $(SEED)

storm: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.support.storm $(or $(STEPS),1000000) $(SEED)

sim: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.sim --count $(or $(COUNT),100) $(FLAGS)

policy: .venv/.test
	$(BIN)/python -m tests.policy $(COUNT)

# The tests, with the oldest version of each dependency that pyproject.toml allows.
lowest: | $(BIN)/python
	rm -rf build/lowest
	$(PYTHON) -m venv build/lowest
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/"//; s/>=/==/' > build/lowest/pins
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/pins --editable '.[test]'
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest --numprocesses 2 --dist worksteal $(TESTS)

lab: .venv/.test
	$(BIN)/python benchmarks/lab.py $(PARTS) $(FLAGS)

air: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.air $(PARTS) $(FLAGS)

hwsim: .venv/.test
	$(BIN)/python -m benchmarks.hwsim $(PARTS)

mips: .venv/.test
	$(BIN)/python -m benchmarks.mips

# The README's and the walk-through's commands, as they are written.
manual: .venv/.test
	WR3_TEST_MANUAL=1 $(BIN)/pytest tests/test_manual.py

agent-wheel: .venv/.wheel
	$(BIN)/python deploy/agent_wheel.py dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wr3 needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One stamp per extra.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@

# Pins the newest versions that pyproject.toml allows.
constraints:
	rm -rf build/pins
	$(PYTHON) -m venv build/pins
	build/pins/bin/python -m pip install --quiet --editable '.[test,lint]'
	build/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv build dist
