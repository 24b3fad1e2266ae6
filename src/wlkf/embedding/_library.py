"""Exports that hold a model, and call the C library for its filter."""

import itertools

import numpy as np

from .._core import MODEL_ARRAYS
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel, _matrices
from ..models._widening import Extras
from ..normal import ComplexNormal
from ..results import FilterError
from ._text import definition, wrapped

_GAINS = ("gain", "gain_conj")
# Up to these numbers of observations, a settled filter has a gain for every subset of them, or for
# each one alone and for all but one. _OUTAGE is how long the others are taken to be missing.
_ALL_SUBSETS, _SOME_SUBSETS, _OUTAGE = 4, 16, 10_000

_HEADER = """\
/* {title}, from wlkf {version}.
 *
 *   static {name}_filter filter;
 *   {name}_init(&filter);
 *   {name}_run(&filter, y, count, states, output);
 *
 * Arrays are complex, and interleaved (re, im). `states` or `output` may be NULL.
 */
#ifndef {name}_H_INCLUDED
#define {name}_H_INCLUDED

#include <wlkf/{include}.h>

enum {{ {name}_states = {p}, {name}_observations = {q} }};

{arrays}

static const wlkf_{config}_{suffix} {name}_config = {{
    {p}, {q},
    {{{model}}},
    {rest}}};

typedef struct {{
    {fields}
}} {name}_filter;

/* Starts from {start}. */
static inline wlkf_status {name}_init({name}_filter *filter)
{{
    {init}
}}

static inline wlkf_progress {name}_run({name}_filter *filter, const {real} *y, size_t count,
    {real} *states, {real} *output)
{{
    {run}
}}

#endif
"""
_OUTER = """
/* Use these names. The inner filter takes y less its offset{why}. */
#ifndef {name}_H_INCLUDED
#define {name}_H_INCLUDED

enum {{ {name}_states = {p}, {name}_observations = {q} }};

{offset}

typedef {name}_inner_filter {name}_filter;

static inline wlkf_status {name}_init({name}_filter *filter)
{{
    return {name}_inner_init(filter);
}}

static inline wlkf_progress {name}_run({name}_filter *filter, const {real} *y, size_t count,
    {real} *states, {real} *output)
{{
    wlkf_progress progress = {{WLKF_OK, 0}};
    for (; progress.samples < count; progress.samples++) {{
        {real} sample[2 * {q}], own[2 * {q}], x[2 * {name}_inner_states];
        for (int i = 0; i < 2 * {q}; i++)
            sample[i] = y ? *y++ - {name}_observation_offset[i] : ({real})NAN;
        if ((progress.status = {name}_inner_run(filter, sample, 1, x, own).status))
            break;
        for (int i = 0; i < 2 * {p} && states; i++)
            *states++ = x[i];
        for (int i = 0; i < 2 * {q} && output; i++)
            *output++ = own[i] + {name}_observation_offset[i]{noise};
    }}
    return progress;
}}

#endif
"""
_KALMAN = {
    "title": "A Kalman filter",
    "include": "kalman",
    "config": "kalman_config",
    "rest": "{{NULL, NULL, NULL}}, WLKF_FORM_DEFAULT",
    "fields": "wlkf_kalman_{suffix} *kf;\n    char memory[WLKF_KALMAN_BYTES_{SUFFIX}({p}, {q})];",
    "start": "zero mean and identity covariance. The filter must then stay in place",
    "init": "return wlkf_kalman_init_{suffix}(&filter->kf, filter->memory, sizeof filter->memory,\n"
    "        &{name}_config);",
    "run": "wlkf_outputs_{suffix} out;\n"
    "    memset(&out, 0, sizeof out);\n"
    "    out.state = states, out.output = output;\n"
    "    return wlkf_kalman_filter_{suffix}(filter->kf, y, count, NULL, &out);",
}
_SETTLED = {
    "title": "A filter with the settled Kalman gain",
    "include": "fixed_gain",
    "config": "fixed_gain",
    "rest": "{name}_gain, {name}_gain_conj",
    "fields": "{real} memory[WLKF_FIXED_GAIN_REALS({p}, {q})];",
    "start": "a state of zero",
    "init": "memset(filter, 0, sizeof *filter);\n    return WLKF_OK;",
    "run": "return wlkf_fixed_gains_filter_{suffix}(&{name}_config, {gains}, filter->memory, y,\n"
    "        count, states, output);",
}


def header(believed: LinearModel, name: str, settled: bool, widely_linear: bool, real: str) -> str:
    options = settled, widely_linear, real == "float"
    if not believed._extras:
        return _header(believed, name, *options)
    extras, offset = Extras(believed._all_arrays()), believed.observation_offset
    if real == "float":
        _matrices.check_single_range({"observation_offset": offset})
    return _header(extras.model, f"{name}_inner", *options) + _OUTER.format(
        name=name,
        p=believed.n_states,
        q=believed.n_observations,
        real=real,
        offset=definition(f"{name}_observation_offset", offset, real),
        noise=f" - x[2 * {name}_states + i]" * extras.holds_v,
        why=", and holds the observation noise as further states" * extras.holds_v,
    )


def _header(
    model: LinearModel, name: str, settled: bool, widely_linear: bool, is_single: bool
) -> str:
    from .. import __version__

    arrays = _matrices.for_core(model._arrays())
    if settled:
        arrays = {key: array for key, array in arrays.items() if key[0] not in "QR"}
        arrays |= _settled_gains(model, widely_linear)
    if is_single:
        _matrices.check_single_range(arrays)
    real, suffix = ("float", "f32") if is_single else ("double", "f64")
    terms = {"name": name, "real": real, "suffix": suffix, "SUFFIX": suffix.upper()}
    terms |= {"p": str(model.n_states), "q": str(model.n_observations)}
    terms["gains"] = str(len(arrays.get("gain", ())))
    return _HEADER.format(
        **terms,
        **{key: text.format(**terms) for key, text in (_SETTLED if settled else _KALMAN).items()},
        version=__version__,
        arrays="\n".join(definition(f"{name}_{key}", a.ravel(), real) for key, a in arrays.items()),
        model=wrapped(", ".join(f"{name}_{k}" if k in arrays else "NULL" for k in MODEL_ARRAYS)),
    )


def _settled_gains(model: LinearModel, widely_linear: bool) -> dict[str, Array]:
    """A stack of gains: for all the entries, and then for the subsets that gaps leave.

    A gain with columns left out can diverge. Each subset gets what the filter comes to once the
    other entries have long been missing.
    """
    from ..analysis import steady_state

    steady, q = steady_state(model, widely_linear), model.n_observations
    start = ComplexNormal._unchecked(
        mean=0 * model.state_offset, cov=steady.cov, pseudo_cov=steady.pseudo_cov
    )
    at_rest, gains = model.replace(state_offset=0), [steady.as_dict()]
    sizes = range(q - 1, 0, -1) if q <= _ALL_SUBSETS else (q - 1, 1) if q <= _SOME_SUBSETS else ()
    for present in (each for size in sizes for each in itertools.combinations(range(q), size)):
        kf, y = KalmanFilter(at_rest, start, widely_linear), np.full((_OUTAGE, q), np.nan)
        y[:, present] = 0
        try:
            kf.filter(y, keep=())
        except FilterError as error:  # what these entries do not see grows without bound
            kf.reset()
            kf.filter(y[: error.sample // 2], keep=())
        last = kf.filter(y[:1], keep=_GAINS)
        gains.append({name: array[0] for name, array in last.as_dict().items()})
    return {name: np.array([each[name] for each in gains]) for name in _GAINS}
