"""Builds csrc/ as a static library and links each Cython module against it."""

import os
import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_clib import build_clib
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# No contraction: scalar code rounds alike on every processor, and only the kernels use FMA.
FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
USER_FLAGS = shlex.split(os.environ.get("CFLAGS", ""))  # last, so that they win
CORE_FLAGS = [*FLAGS, "-g0", *USER_FLAGS]
JOIN_FLAGS = ["-r", "-nostdlib", "-flto=auto", "-flinker-output=nolto-rel"]
THIN_BINDINGS = ("_client", "_hybrid", "_pilot", "_session")  # not worth the time to optimise
INCLUDES = ["csrc/include", "csrc"]
SOURCES = sorted(map(str, Path("csrc").rglob("*.c")))
# A step runs through dozens of small functions of these, and is an eighth faster with them inlined.
STEP_SOURCES = [
    path for path in SOURCES if not re.search("corridor|kernels|pilot|power|stream|vectors", path)
]
HEADERS = sorted(map(str, Path("csrc").rglob("*.h")))


class BuildCoreInParallel(build_clib):
    """Where the compiler can, as GCC can, the files of a step become one optimised object."""

    def build_libraries(self, libraries) -> None:
        join = [*self.compiler.compiler_so, *CORE_FLAGS, *JOIN_FLAGS]
        probe = subprocess.run([*join, "-xc", os.devnull, "-o", os.devnull], capture_output=True)
        joined = [] if probe.returncode else STEP_SOURCES

        def compile_one(source: str) -> str:
            flags = CORE_FLAGS + ["-flto"] * (source in joined)
            return self.compiler.compile(
                [source], self.build_temp, include_dirs=INCLUDES, extra_postargs=flags
            )[0]

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = dict(zip(SOURCES, pool.map(compile_one, SOURCES), strict=True))
        if joined:
            objects["step"] = str(Path(self.build_temp, "step.o"))
            self.spawn([*join, *map(objects.pop, joined), "-o", objects["step"]])
        # `ar` would keep the objects of sources that have gone.
        Path(self.build_clib, "libv2ihil.a").unlink(missing_ok=True)
        self.compiler.create_static_lib(list(objects.values()), "v2ihil", self.build_clib)


class BuildCoreFirst(build_ext):
    """In-place builds do not run build_clib by themselves. Cython runs only for a real build."""

    def run(self) -> None:
        with ThreadPoolExecutor() as pool:
            core = pool.submit(self.run_command, "build_clib")
            translated = cythonize(
                self.extensions, build_dir="build/cython", language_level=3, quiet=True
            )
            core.result()
        for extension, module in zip(self.extensions, translated, strict=True):
            extension.sources = module.sources
        super().run()


class ShipHeadersAndExamples(build_py):
    """Puts the public C headers and the examples into the wheel."""

    def run(self) -> None:
        super().run()
        for folder in (Path("csrc/include"), Path("examples")):
            target, ignore = (
                Path(self.build_lib, "v2ihil", folder.name),
                shutil.ignore_patterns("__pycache__"),
            )
            shutil.copytree(folder, target, ignore=ignore, dirs_exist_ok=True)


modules = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [str(path)],
        include_dirs=[*INCLUDES, str(path.parent), numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        depends=SOURCES + HEADERS,
        libraries=["m"],
        extra_compile_args=["-Og" if path.stem in THIN_BINDINGS else "-O2", "-g0", *USER_FLAGS],
    )
    for path in sorted(Path("v2ihil").rglob("*.pyx"))
]

setup(
    libraries=[("v2ihil", {"sources": SOURCES})],
    ext_modules=modules,
    options={"build_ext": {"parallel": os.cpu_count()}},
    cmdclass={
        "build_clib": BuildCoreInParallel,
        "build_ext": BuildCoreFirst,
        "build_py": ShipHeadersAndExamples,
    },
)
