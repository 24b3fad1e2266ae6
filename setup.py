"""Builds the Cython modules, and each kernel source once per instruction set and precision."""

import os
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
HEADERS = sorted(str(path) for root in (Path("include"), NATIVE) for path in root.rglob("*.h"))
CHECKED = os.environ.get("WLKF_CHECKED") == "1"
HAS_X86 = sys.platform != "win32" and sysconfig.get_platform().endswith("x86_64")
# Without contraction, every inlined copy of a formula rounds alike. Python's own -fwrapv would
# keep the compiler from simplifying indices.
FLAGS = ["-O2", "-g0", "-fno-wrapv", "-fno-tree-vectorize", "-ffp-contract=off", "-fno-math-errno"]
if sys.platform == "win32":
    FLAGS = []
AVX2 = ["-mavx2", "-mfma"]
ISA_FLAGS = {
    "baseline": [],
    "avx2": AVX2,
    "avx2_narrow": [*AVX2, "-DWLKF_DOUBLE_LANES=2"],
    "avx512": [*AVX2, "-mavx512f", "-mavx512vl", "-mavx512dq", "-DWLKF_DOUBLE_LANES=8"],
}
# Worth a few percent each, where the compiler knows them.
TUNING = ["-Wa,-mbranches-within-32B-boundaries", "-fschedule-insns", "-fsched-pressure"]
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
}

# For each module its kernel source, and for each variant the most states that get code of their
# own size. That code is most of the build time, so it goes where it is used most. The slowest
# to compile come first, so that no core waits at the end.
KERNELS = {
    "wlkf._core": (
        "kalman.c",
        {
            ("avx512", "f64"): 9,
            ("avx2", "f64"): 9,
            ("avx2", "f32"): 4,
            ("avx2_narrow", "f64"): 1,
            ("baseline", "f64"): 1 if HAS_X86 else 9,
            ("baseline", "f32"): 1 if HAS_X86 else 4,
        },
    ),
    "wlkf._native.bank": (
        "bank.c",
        {
            ("avx512", "f64"): 4,
            ("avx2", "f64"): 4,
            ("avx2", "f32"): 4,
            ("baseline", "f64"): 1 if HAS_X86 else 4,
            ("baseline", "f32"): 1 if HAS_X86 else 4,
        },
    ),
    "wlkf._native.nonlinear": ("nonlinear.c", {("avx2", "f64"): 1, ("baseline", "f64"): 1}),
    "wlkf._native.adaptive": ("adaptive.c", {("avx2", "f64"): 1, ("baseline", "f64"): 1}),
}


class BuildWithHeaders(build_py):
    """Puts the C library into the package, where wlkf.get_include() finds it."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("include", os.path.join(self.build_lib, "wlkf", "include"))


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        self.known = {flag for flag in TUNING + BANK_TUNING if HAS_X86 and self.accepts(flag)}
        by_name = {extension.name: extension for extension in self.extensions}
        jobs = [
            (by_name[name], isa, precision)
            for name, (_, variants) in KERNELS.items()
            for isa, precision in variants
            if HAS_X86 or isa == "baseline"
        ]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = pool.map(lambda job: self.compile_kernel(*job), jobs)
            self.translate_modules()
        for (extension, _, _), path in zip(jobs, objects, strict=True):
            extension.extra_objects.append(path)
            extension.depends.append(path)
        self.parallel = True
        super().build_extensions()

    def translate_modules(self) -> None:
        for extension in self.extensions:
            (translated,) = cythonize(
                extension,
                build_dir="build/cython_checked" if CHECKED else "build/cython",
                include_path=["src"],
                compiler_directives=DIRECTIVES,
            )
            extension.sources = translated.sources

    def accepts(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("int probe;\n")
            command = [*self.compiler.compiler_so, "-Werror", flag, "-c", "probe.c"]
            return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0

    def compile_kernel(self, extension: Extension, isa: str, precision: str) -> str:
        name, variants = KERNELS[extension.name]
        # Not in build_temp, which pip makes anew for each editable install.
        source, folder = str(NATIVE / name), f"build/kernels.{self.plat_name}/{isa}_{precision}"
        (path,) = self.compiler.object_filenames([source], output_dir=folder)
        newest = max(map(os.path.getmtime, [source, __file__, *HEADERS]))
        if self.force or not os.path.exists(path) or os.path.getmtime(path) < newest:
            is_fallback = HAS_X86 and isa == "baseline"  # rarely run, so it is compiled quickly
            wanted = BANK_TUNING if name == "bank.c" else TUNING if precision == "f64" else []
            tuning = [flag for flag in wanted if flag in self.known]
            self.compiler.compile(
                [source],
                output_dir=folder,
                include_dirs=["include"],
                macros=[
                    ("WLKF_ISA", isa),
                    ("WLKF_DOUBLE", str(int(precision == "f64"))),
                    ("WLKF_UNROLLED_STATES", str(variants[isa, precision])),
                ],
                extra_postargs=FLAGS + ISA_FLAGS[isa] + (["-O1"] if is_fallback else tuning),
            )
        return path


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts[1:]),
        [str(source)],
        include_dirs=["include", str(NATIVE), numpy.get_include()],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
            ("WLKF_HAS_X86", str(int(HAS_X86))),
        ],
        extra_compile_args=["-O1", "-g0"] if FLAGS else [],  # these only call the kernels
        depends=list(HEADERS),
    )
    for source in sorted(Path("src/wlkf").rglob("*.pyx"))
]

setup(cmdclass={"build_ext": BuildKernels, "build_py": BuildWithHeaders}, ext_modules=extensions)
