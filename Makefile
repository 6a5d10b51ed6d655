# Every target sets up the environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
# setuptools builds odfpy, which the tests need and which has no wheel.
BUILD_TOOLS = "meson-python>=0.17" "Cython>=3.1" ninja numpy scipy "setuptools>=70.1"
DOC_TOOLS = "sphinx>=8" myst-parser numpydoc furo
WHEEL_TOOLS = build "auditwheel>=6.4" patchelf

# Users get the optimised build. Tests get a bounds-checked one, in an environment of its own.
USER_ENV = .venv
TEST_ENV = build/test-env
WHEEL_ENV = build/wheel-env
OLDEST_ENV = build/oldest-env
comma = ,
within = PATH="$(CURDIR)/$(1)/bin:$$PATH"
RUN_TESTS = pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
PYTEST = $(call within,$(TEST_ENV)) $(RUN_TESTS)
BUILDS = from sktensorvar._kernels import vector; print(*vector.instruction_sets())
SEEDS = 1 2 3 4 5

# $(call set_up,environment,extras,build directory,bounds checks,options for pip)
# The install is editable: an import rebuilds whichever kernel has changed.
define set_up
	$(PYTHON) -m venv $(1)
	$(call within,$(1)) python -m pip install --quiet $(5) $(BUILD_TOOLS)
	$(call within,$(1)) NINJA="$(CURDIR)/$(1)/bin/ninja" python -m pip install --quiet $(5) \
		--no-build-isolation --editable ".[$(2)]" \
		--config-settings=build-dir=$(3) --config-settings=setup-args=-Dboundscheck=$(4)
	touch $(1)/ready
endef

.PHONY: demo install test test-studies test-quick test-builds test-seeds test-oldest check-report kernels lint docs wheel cross-compile check-installs clean

demo: install
	$(call within,$(USER_ENV)) sktensorvar forecast sktensorvar/datasets/us_macro.csv --plot forecast.png

install: $(USER_ENV)/ready

test: lint kernels
	$(PYTEST) -m "not study"

test-studies: kernels
	$(PYTEST) -m study

test-quick: kernels
	$(PYTEST) -m "not slow"

test-builds: kernels
	for build in $$($(call within,$(TEST_ENV)) python -c "$(BUILDS)"); do \
		SKTENSORVAR_VECTORS=$$build $(PYTEST) || exit; done

test-seeds: kernels
	for seed in $(SEEDS); do $(PYTEST) --seed=$$seed || exit; done

# On the lowest version of each package that pyproject.toml allows.
test-oldest: $(OLDEST_ENV)/ready
	$(call within,$(OLDEST_ENV)) python -c "import sktensorvar"
	$(call within,$(OLDEST_ENV)) $(RUN_TESTS) -m "not slow"

check-report: $(TEST_ENV)/ready
	$(call within,$(TEST_ENV)) python -m pip install --quiet playwright
	$(call within,$(TEST_ENV)) python tests/browser.py build/report

# Built once here, and not by all the test workers at the same time.
kernels: $(TEST_ENV)/ready
	$(call within,$(TEST_ENV)) python -c "import sktensorvar"

lint: $(TEST_ENV)/ready
	$(call within,$(TEST_ENV)) ruff check .
	$(call within,$(TEST_ENV)) ruff format --check .
	$(call within,$(TEST_ENV)) cython-lint sktensorvar/_kernels/*.pyx sktensorvar/_kernels/*.pxd
	$(call within,$(TEST_ENV)) mypy

docs: $(USER_ENV)/docs-ready
	$(call within,$(USER_ENV)) python docs/build_site.py build/site

wheel: $(WHEEL_ENV)/ready
	rm -rf build/unrepaired dist/*.whl
	$(call within,$(WHEEL_ENV)) python -m build --wheel --outdir build/unrepaired
	$(call within,$(WHEEL_ENV)) auditwheel repair --strip --wheel-dir dist build/unrepaired/*.whl
	$(call within,$(WHEEL_ENV)) auditwheel show dist/*.whl
	PYTHON="$(PYTHON)" sh .ci/try-package dist/*.whl

cross-compile: $(WHEEL_ENV)/ready
	$(call within,$(WHEEL_ENV)) python -m pip install --quiet ziglang
	$(call within,$(WHEEL_ENV)) sh .ci/cross-compile

check-installs:
	PYTHON="$(PYTHON)" sh .ci/check-installs

clean:
	rm -rf $(USER_ENV) build dist forecast.png

$(USER_ENV)/ready: pyproject.toml
	$(call set_up,$(USER_ENV),excel$(comma)plot,$(USER_ENV)/kernels,false)

$(TEST_ENV)/ready: pyproject.toml
	$(call set_up,$(TEST_ENV),test,$(TEST_ENV)/kernels,true)

$(OLDEST_ENV)/ready: pyproject.toml .ci/oldest_versions.py
	mkdir -p build
	$(PYTHON) .ci/oldest_versions.py > build/oldest.txt
	$(call set_up,$(OLDEST_ENV),test,$(OLDEST_ENV)/kernels,false,--constraint build/oldest.txt)

$(USER_ENV)/docs-ready: $(USER_ENV)/ready
	$(call within,$(USER_ENV)) python -m pip install --quiet $(DOC_TOOLS)
	touch $@

$(WHEEL_ENV)/ready:
	$(PYTHON) -m venv $(WHEEL_ENV)
	$(call within,$(WHEEL_ENV)) python -m pip install --quiet $(WHEEL_TOOLS)
	touch $@
