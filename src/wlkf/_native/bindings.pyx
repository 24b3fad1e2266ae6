"""The bindings beside `_core`. They are one module, since each module is seconds of build time."""

import numpy as np

from .._core import (
    ADAPTIVE_RESULTS,
    CARRIER_RESULTS,
    EQUALIZER_RESULTS,
    GRID_RESULTS,
    INTERACTING_RESULTS,
    MODEL_ARRAYS,
    SYNCHROPHASOR_RESULTS,
)

cimport numpy as cnp
from cpython cimport pythread
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from cpython.ref cimport PyObject
from libc.math cimport NAN
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .._core cimport (
    WLKF_OK,
    Filter,
    Layout,
    address,
    choose_kalman_kernels,
    is_plain,
    kalman_call,
    kalman_kernels,
    model_pointers,
    result_pointers,
    take_sample,
    wlkf_message,
    wlkf_progress,
    wlkf_status,
)

cnp.import_array()

include "smoothing.pxi"
include "interacting.pxi"
include "nonlinear.pxi"
include "adaptive.pxi"
include "network.pxi"
include "bank.pxi"
include "radio.pxi"
include "synchrophasor.pxi"
include "fixed_point.pxi"
