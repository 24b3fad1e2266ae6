"""Builds the Cython modules, and each kernel source once per instruction set and precision."""

import hashlib
import itertools
import os
import re
import runpy
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NATIVE = Path("src/wlkf/_native/kernels")
INCLUDE_PATH = [Path("include"), NATIVE, Path("include/wlkf/impl")]
CHECKED = os.environ.get("WLKF_CHECKED") == "1"
# Not on Windows (amd64), whose compilers differ on AVX, nor in a build for both Apple processors.
HAS_X86 = sysconfig.get_platform().endswith("x86_64") and "arm" not in os.getenv("ARCHFLAGS", "")
# Without contraction, every inlined copy of a formula rounds alike. Python's own -fwrapv would
# keep the compiler from simplifying indices.
FLAGS = ["-O2", "-g0", "-fno-wrapv", "-fno-tree-vectorize", "-ffp-contract=off", "-fno-math-errno"]
MSVC_FLAGS = ["/std:c11", "/utf-8", "/fp:precise"]
AVX2 = ["-mavx2", "-mfma"]
ISA_FLAGS = {
    "baseline": [],
    "avx2": AVX2,
    "avx2_one_state": AVX2,
    "avx512": [*AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-DWLKF_DOUBLE_LANES=8"],
}
# In double, a filter of one state runs on a variant of its own, and no other filter does.
ONE_STATE = {"avx2_one_state": "2", "avx2": "0", "avx512": "0"}
# Worth a few percent, where the compiler knows it.
TUNING = ["-Wa,-mbranches-within-32B-boundaries"]
# The bank's short loops over vectors have to unroll, with no pointer of its own for each access.
BANK_TUNING = [
    "-fpeel-loops",
    "-fno-tree-loop-distribute-patterns",
    "-fno-ivopts",
    "--param=max-completely-peeled-insns=1000",
]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}

# For each kernel source its variants, and for each the most states that get code of their own size.
# That code is most of the build time, so it goes where it is used most. The slowest to compile come
# first, so that no core waits at the end.
KERNELS = {
    "kalman.c": {
        ("avx512", "f64"): 9,
        ("avx2", "f64"): 9,
        ("avx2", "f32"): 4,
        ("avx2_one_state", "f64"): 1,
        ("baseline", "f64"): 1 if HAS_X86 else 9,
        ("baseline", "f32"): 1 if HAS_X86 else 4,
    },
    "nonlinear.c": {("avx2", "f64"): 1, ("baseline", "f64"): 1},
    "bank.c": {
        ("avx512", "f64"): 4,
        ("avx2", "f64"): 4,
        ("avx2", "f32"): 4,
        ("baseline", "f64"): 1 if HAS_X86 else 4,
        ("baseline", "f32"): 1 if HAS_X86 else 4,
    },
    "radio.c": {("avx2", "f64"): 1, ("baseline", "f64"): 1},
    "adaptive.c": {("avx2", "f64"): 1, ("baseline", "f64"): 1},
    "synchrophasor.c": {("avx2", "f64"): 1, ("baseline", "f64"): 1},
}


class BuildWithHeaders(build_py):
    """Puts the C library into the package, where wlkf.get_include() finds it."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("include", os.path.join(self.build_lib, "wlkf", "include"))


def with_headers(source: Path) -> list[Path]:
    """A source and the project's headers that it includes, also as templates."""
    found = [source]
    for path in found:
        for name in re.findall(
            r'^#(?:include|define WLKF_TEMPLATE) ["<](.+\.h)', path.read_text("utf-8"), re.M
        ):
            places = (folder / name for folder in (path.parent, *INCLUDE_PATH))
            header = next((Path(os.path.normpath(p)) for p in places if p.exists()), source)
            found += [header] * (header not in found)
    return found


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        self.is_msvc = self.compiler.compiler_type == "msvc"
        if self.is_msvc and not self.compiler.initialized:  # or each thread would do it
            self.compiler.initialize()
        self.known = [] if self.is_msvc else list(filter(self.accepts, TUNING + BANK_TUNING))
        kernels = [
            (name, isa, precision)
            for name, variants in KERNELS.items()
            for isa, precision in variants
            if HAS_X86 or isa == "baseline"
        ]
        self.begun, self.total = itertools.count(1), len(kernels) + len(self.extensions)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = {extension.name: [] for extension in self.extensions}
            for name, isa, precision in kernels:
                module = "wlkf._core" if name == "kalman.c" else "wlkf._native.bindings"
                objects[module].append(pool.submit(self.compile_kernel, name, isa, precision))
            for extension in self.extensions:
                source = self.translate(extension)
                objects[extension.name].append(pool.submit(self.compile_binding, extension, source))
        for extension in self.extensions:
            extension.sources = []
            extension.depends = extension.extra_objects = [
                job.result() for job in objects[extension.name]
            ]
        super().build_extensions()

    def translate(self, extension: Extension) -> Path:
        folder = "build/translated_checked" if CHECKED else "build/translated"
        options = {"include_path": ["src"], "compiler_directives": DIRECTIVES, "quiet": True}
        return Path(cythonize(extension, build_dir=folder, **options)[0].sources[0])

    def accepts(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("int probe;\n")
            command = [*self.compiler.compiler_so, "-Werror", flag, "-c", "probe.c"]
            return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0

    def compile_binding(self, extension: Extension, source: Path) -> str:
        folder, macros = sys.implementation.cache_tag, extension.define_macros
        return self.compile(source, folder, macros, ["-O1", "-g0"])  # these only call the kernels

    def compile_kernel(self, name: str, isa: str, precision: str) -> str:
        macros = [
            ("WLKF_ISA", isa),
            ("WLKF_DOUBLE", str(int(precision == "f64"))),
            ("WLKF_UNROLLED_STATES", str(KERNELS[name][isa, precision])),
        ]
        if name == "kalman.c" and precision == "f64" and isa in ONE_STATE:
            macros.append(("WLKF_ONE_STATE", ONE_STATE[isa]))
        wanted = BANK_TUNING if name == "bank.c" else TUNING if precision == "f64" else []
        tuning = [flag for flag in wanted if flag in self.known]
        is_fallback = HAS_X86 and isa == "baseline"  # rarely run, so it is compiled quickly
        flags = FLAGS + ISA_FLAGS[isa] + (["-O1"] if is_fallback else tuning)
        return self.compile(NATIVE / name, f"{isa}_{precision}", macros, flags)

    def compile(self, source: Path, variant: str, macros: list, flags: list[str]) -> str:
        """The object file, which is made anew only if something that goes into it has changed."""
        # Not in build_temp, which pip makes anew for each editable install.
        folder = f"build/objects.{self.plat_name}/{variant}"
        (path,) = self.compiler.object_filenames([str(source)], output_dir=folder)
        flags = MSVC_FLAGS if self.is_msvc else flags
        command = repr([getattr(self.compiler, "compiler_so", ""), macros, flags]).encode()
        contents = b"".join(file.read_bytes() for file in with_headers(source))
        digest, stamp = hashlib.sha256(command + contents).hexdigest(), Path(f"{path}.sha256")
        if self.force or not (
            os.path.exists(path) and stamp.exists() and stamp.read_text() == digest
        ):
            # In one write, since other threads print too. `make` shows these lines.
            line = f"Compiling {next(self.begun)} of {self.total}: {source.name}, {variant}\n"
            os.write(2, line.encode())
            stamp.unlink(missing_ok=True)
            folders = ["include", str(NATIVE), numpy.get_include()]
            self.compiler.compile([str(source)], folder, macros, folders, extra_postargs=flags)
            stamp.write_text(digest)
        return path


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts[1:]),
        [str(source)],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
            ("WLKF_HAS_X86", str(int(HAS_X86))),
        ],
    )
    for source in sorted(Path("src/wlkf").rglob("*.pyx"))
]

capi = runpy.run_path("tools/capi_pxd.py")["text"](Path("include/wlkf"))
Path("src/wlkf/capi.pxd").write_text(capi, "utf-8")

setup(cmdclass={"build_ext": BuildKernels, "build_py": BuildWithHeaders}, ext_modules=extensions)
