"""The export in Q15 or Q31: the terms of fixed_point.h.in."""

import re
import warnings

from .._support.types import Array
from . import _text
from ._fixed_point import BITS, FixedPointFilter, quantize


def header(kf: FixedPointFilter, name: str, test_samples: int) -> str:
    """For a filter that has seen no sample."""
    (q, p), bits, table = kf.model.H.shape, BITS[kf.precision], kf._found.table
    sample = f"int{bits + 1}_t"
    code = "\n\n".join(
        _text.library_text(f"impl/fixed_point/{part}.h") for part in ("arithmetic", "state_space")
    )
    code = re.sub(r"WLKF_Q\((\w+)\)", rf"{name}_\1_", code)
    macros = {
        "SAMPLE_MAX": f"INT{bits + 1}_MAX",
        "SAMPLE": sample,
        "PRODUCT": f"int{2 * bits + 2}_t",
    }
    code = re.sub(rf"\bWLKF_({'|'.join(macros)})\b", lambda found: macros[found[1]], code)
    vectors = _test_vectors(kf, test_samples) if test_samples else {}
    return _text.filled(
        "fixed_point.h.in",
        name=name,
        format=kf.precision.upper(),
        bits=bits,
        sample=sample,
        p=p,
        q=q,
        order=table.shape[1] - 2 - 2 * q,
        headroom=f"{kf.headroom:g}",
        loss=f"{kf.loss:.2g}",
        full_scale=_text.literal(kf.full_scale, "double"),
        state_scales=_text.braced(kf.state_scales, "double"),
        table=_text.table(
            f"{sample} {name}_table_[]", [_text.braced(row, sample)[1:-1] for row in table]
        ),
        arithmetic=re.sub(r"\n {20,}", "\n    ", code),
        test_samples=test_samples,
        vectors="\n\n".join(
            _text.definition(f"{name}_test_{key}", array.ravel(), sample)
            for key, array in vectors.items()
        ),
    )


def _test_vectors(kf: FixedPointFilter, count: int) -> dict[str, Array]:
    source = kf._found.source
    y = source.simulate(count, 0, source.stationary())[1]
    y[count // 2 :] *= 1000
    y[count - count // 4 :] = 0
    with warnings.catch_warnings(action="ignore"):  # of the overload
        found = kf.filter(y, ("state", "output"))
    return {
        "y": quantize(y, kf.precision, kf.full_scale),
        "states": quantize(found.state, kf.precision, kf.state_scales),
        "output": quantize(found.output, kf.precision, kf.full_scale),
    }
