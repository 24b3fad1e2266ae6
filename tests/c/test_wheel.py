"""The headers and the .pxd of a wheel, used from where it is installed."""

import re
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
MODULE = """
from wlkf.capi cimport *
from libc.string cimport memset

def first_state(double re, double im):
    cdef double[2] one = [1, 0], zero = [0, 0], H = [0, 1], y = [re, im], x = [0, 0]
    cdef wlkf_kalman_config_f64 config
    cdef wlkf_outputs_f64 out
    cdef wlkf_kalman_f64 *kf
    memset(&config, 0, sizeof(config))
    memset(&out, 0, sizeof(out))
    config.states = config.observations = 1
    config.model.F, config.model.H, config.model.Q, config.model.R = one, H, zero, one
    out.state = x
    memory = bytearray(WLKF_KALMAN_BYTES_F64(1, 1))
    assert wlkf_kalman_init_f64(&kf, <char *>memory, len(memory), &config) == WLKF_OK
    with nogil:
        wlkf_kalman_filter_f64(kf, y, 1, NULL, &out)
    return round(x[0], 9), round(x[1], 9)
"""


def public_functions():
    headers = "".join(path.read_text() for path in (ROOT / "include" / "wlkf").glob("*.h"))
    return re.findall(r"static inline [^(]*?(wlkf_\w+)\(", headers)


def test_c_and_cython_build_on_an_installed_wheel(run, tmp_path):
    pip = f"{sys.executable} -m pip --quiet"
    run(f"{pip} wheel --no-deps --no-build-isolation -w . {ROOT}")
    run(f"{pip} install --no-deps --target site wlkf-*.whl")
    python = f"PYTHONPATH=site {sys.executable}"
    include = run(f"{python} -c 'import wlkf; print(wlkf.get_include())'").strip()
    assert Path(include) == tmp_path / "site" / "wlkf" / "include"

    np.ones(3, np.complex64).tofile(tmp_path / "in.cf32")
    run(f"cc -I{include} {ROOT}/examples/filter_cf32.c -lm && ./a.out < in.cf32 > out.cf32")
    assert (tmp_path / "out.cf32").stat().st_size == 24

    # Each function goes into a pointer of the type that the .pxd gives it, and C compares the two.
    pointers = "".join(f"    {name}_ = {name}\n" for name in public_functions())
    assert len(public_functions()) > 50
    inferred = "cimport cython\n@cython.infer_types(True)\ndef declared():\n"
    (tmp_path / "user.pyx").write_text(MODULE + inferred + pointers)
    flags = f"CFLAGS='-O0 -Werror=incompatible-pointer-types -I{include}'"
    run(f"{flags} {python} -m Cython.Build.Cythonize -3 -i user.pyx")
    assert run(f"{python} -c 'import user; print(user.first_state(2, 2))'") == "(1.0, -1.0)\n"
