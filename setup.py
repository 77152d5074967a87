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
# A step runs through dozens of small functions of these, which csrc/support/inlining.h joins.
STEP_SOURCES = [path for path in SOURCES if not re.search("kernels|lanes_|pilot|stream", path)]
HEADERS = sorted(map(str, Path("csrc").rglob("*.h")))


class BuildWithCore(build_ext):
    """Translates and compiles the modules while the core builds, and links them once it has."""

    def build_core(self) -> None:
        """Where the compiler can, as GCC can, the files of a step become one optimised object."""
        join = [*self.compiler.compiler_so, *CORE_FLAGS, *JOIN_FLAGS]
        probe = subprocess.run([*join, "-xc", os.devnull, "-o", os.devnull], capture_output=True)
        joined = [] if probe.returncode else STEP_SOURCES

        def compile_one(source: str) -> str:
            flags = CORE_FLAGS + ["-flto"] * (source in joined)
            return self.compiler.compile(
                [source], self.build_temp, include_dirs=INCLUDES, extra_postargs=flags
            )[0]

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            parts = list(pool.map(compile_one, joined))
            others = pool.map(compile_one, [each for each in SOURCES if each not in joined])
            step = [str(Path(self.build_temp, "step.o"))] if parts else []
            if step:
                self.spawn([*join, *parts, "-o", *step])
            objects = [*step, *others]
        # `ar` would keep the objects of sources that have gone.
        self.archive.unlink(missing_ok=True)
        self.compiler.create_static_lib(objects, "v2ihil", self.build_temp)

    def build_extensions(self) -> None:
        self.archive = Path(self.build_temp, "libv2ihil.a")
        link = self.compiler.link_shared_object

        def link_with_core(objects, *arguments, **options) -> None:
            core.result()
            link([*objects, str(self.archive)], *arguments, **options)

        self.compiler.link_shared_object = link_with_core
        with ThreadPoolExecutor() as pool:
            core = pool.submit(self.build_core)
            translated = cythonize(
                self.extensions, build_dir="build/cython", language_level=3, quiet=True
            )
            for extension, module in zip(self.extensions, translated, strict=True):
                extension.sources = module.sources
            super().build_extensions()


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
    ext_modules=modules,
    options={"build_ext": {"parallel": len(modules)}},
    cmdclass={
        "build_ext": BuildWithCore,
        "build_py": ShipHeadersAndExamples,
    },
)
