"""An exported header, compiled and called through ctypes."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import wlkf

WARNINGS = "-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion -Werror"
WRAPPER = """
#include "own.h"
static own_filter filter;
int start(void) { return (int)own_init(&filter); }
int run(const void *y, const void *H, size_t count, void *states, void *output, size_t *done)
{
    wlkf_progress progress = %s;
    (void)H;
    *done = progress.samples;
    return (int)progress.status;
}
"""
PLAIN, WITH_H = (
    "own_run(&filter, y, count, states, output)",
    "own_run_with_H(&filter, y, H, count, states, output)",
)
COVARIANCE = "void covariance(void *cov, void *pseudo) { own_covariance(&filter, cov, pseudo); }\n"
REJECTED = "int rejected(void) { return (int)filter.rejected; }\n"
TYPES = {"single": np.complex64, "double": np.complex128, "q15": np.int16, "q31": np.int32}


def address(array):
    return None if array is None else ctypes.c_void_p(array.ctypes.data)


class Exported:
    """Compiles with no include path, so the header has to stand alone."""

    def __init__(self, model, flags="-O1", **options):
        self.q, self.p = model.H.shape
        self.dtype = np.dtype(TYPES[options.get("precision", "single")])
        code = WRAPPER % (WITH_H if options.get("varying_H") else PLAIN)
        code += COVARIANCE * options.get("covariance", False) + REJECTED * ("gate" in options)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "own.h").write_text(wlkf.export_c(model, "own", **options))
            Path(folder, "own.c").write_text(code)
            command = f"gcc -std=c99 {flags} {WARNINGS} -shared -fPIC own.c -lm -o own.so"
            subprocess.run(command.split(), cwd=folder, check=True)
            self.library = ctypes.CDLL(f"{folder}/own.so")
        assert self.library.start() == 0

    def run(self, y, H=None, count=None):
        """The states and the output as far as it came. `status` says why it stopped."""
        y, H = (None if a is None else np.ascontiguousarray(a, self.dtype) for a in (y, H))
        count, parts = len(y) if count is None else count, (2,) * (self.dtype.kind == "i")
        states, output = (np.zeros((count, size, *parts), self.dtype) for size in (self.p, self.q))
        done, results = ctypes.c_size_t(), map(address, (states, output))
        self.status = self.library.run(
            address(y), address(H), ctypes.c_size_t(count), *results, ctypes.byref(done)
        )
        return states[: done.value], output[: done.value]

    def covariance(self):
        cov, pseudo_cov = np.zeros((2, self.p, self.p), self.dtype)
        self.library.covariance(address(cov), address(pseudo_cov))
        return cov, pseudo_cov
