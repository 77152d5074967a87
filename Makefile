PYTHON ?= python3
EXTRAS ?= test
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
OUT ?= build/c
CFLAGS ?= -O3
BIN := .venv/bin
PIP := PIP_COMPILE=0 $(BIN)/pip install -q --disable-pip-version-check
# The steps of one goal run in parallel. Several goals run in turn, so that no test slows a benchmark.
MAKEFLAGS += $(if $(word 2,$(MAKECMDGOALS)),,-j$(shell nproc))

.PHONY: demo test bench build lib install

# ---- The Python package, in .venv ----

demo: .venv/compiled .venv/dependencies
	$(BIN)/v2ihil demo

test: build
	$(BIN)/pytest -q -n 2

bench: build
	$(BIN)/pytest -q tests/benchmarks

build: .venv/compiled .venv/extras-$(EXTRAS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/compiled: pyproject.toml setup.py $(shell find csrc v2ihil -name '*.[ch]' -o -name '*.p[xy][dix]' ! -name '*.pyi') | $(BIN)/pip
	$(PIP) --no-deps -e .
	@touch $@

.venv/dependencies: pyproject.toml | $(BIN)/pip
	$(PIP) $$($(PYTHON) -m tools.requirements)
	@touch $@

.venv/extras-%: .venv/dependencies
	$(PIP) $$($(PYTHON) -m tools.requirements $*)
	@touch $@

# ---- The C library: the engine and the pilot stage. It needs no Python ----

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
SONAME := libv2ihil.so.1
OBJECTS := $(patsubst csrc/%.c,$(OUT)/%.o,$(shell find csrc -name '*.c' ! -path 'csrc/stream/*'))
# No contraction, as in setup.py, so that both builds decide alike.
C_FLAGS = -std=c11 -ffp-contract=off -fno-math-errno -fno-semantic-interposition -fPIC $(CFLAGS)

# As in setup.py: where the compiler can, the files of a step become one optimised object.
JOIN := -r -nostdlib -flto=auto -flinker-output=nolto-rel
ifneq ($(shell $(CC) $(JOIN) -xc /dev/null -o /dev/null 2>/dev/null && echo can),)
APART := kernels/ pilot/ tracker/lanes_
PARTS := $(filter-out $(foreach folder,$(APART),$(OUT)/$(folder)%),$(OBJECTS))
OBJECTS := $(filter-out $(PARTS),$(OBJECTS)) $(OUT)/step.o
$(PARTS): C_FLAGS += -flto
endif

lib: $(OUT)/libv2ihil.a $(OUT)/$(SONAME)

$(OUT)/%.o: csrc/%.c $(shell find csrc -name '*.h')
	@mkdir -p $(@D)
	$(CC) -Icsrc -Icsrc/include $(CPPFLAGS) $(C_FLAGS) -c $< -o $@

$(OUT)/step.o: $(PARTS)
	$(CC) $(C_FLAGS) $(JOIN) $^ -o $@

$(OUT)/libv2ihil.a: $(OBJECTS)
	rm -f $@ && $(AR) qcs $@ $^

# Only the functions that the public headers declare are exported.
$(OUT)/exports: $(addprefix csrc/include/,v2ihil.h v2ihil_corridor.h v2ihil_pilot.h)
	@mkdir -p $(@D)
	(echo '{ global:'; grep -oh 'v2i_[a-z0-9_]*(' $^ | sort -u | tr '(' ';'; echo 'local: *; };') >$@

$(OUT)/$(SONAME): $(OBJECTS) $(OUT)/exports
	$(CC) -shared -Wl,-soname,$(SONAME),--version-script,$(OUT)/exports $(LDFLAGS) $(OBJECTS) -lm -o $@

install: lib
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/include" csrc/include/*.h
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(OUT)/libv2ihil.a $(OUT)/$(SONAME)
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libv2ihil.so"
	sed 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|' csrc/v2ihil.pc.in | \
		install -D -m 644 /dev/stdin "$(DESTDIR)$(LIBDIR)/pkgconfig/v2ihil.pc"
