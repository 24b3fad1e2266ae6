"""Writing C: names, tables and templates."""

import re
import string
import textwrap
from pathlib import Path

import numpy as np

from .._support.types import Array

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
const constexpr continue decltype default delete do double else enum explicit export extern false
float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr
operator or or_eq private protected public register requires restrict return short signed sizeof
static static_assert struct switch template this thread_local throw true try typedef typeid
typename typeof union unsigned using virtual void volatile while xor xor_eq
"""


def get_include() -> str:
    """The folder to put on a compiler's include path, for ``#include <wlkf/wlkf.h>``."""
    package = Path(__file__).parents[1]
    installed = package / "include"
    return str(installed if installed.is_dir() else package.parents[1] / "include")


def check_identifier(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,39}", name):
        raise ValueError(
            f"the name {name!r} is no usable C identifier: it takes up to 40 ASCII letters and "
            "digits, with a letter first, and single underscores between them"
        )
    if name in _KEYWORDS.split() or name.lower().split("_")[0] == "wlkf":
        raise ValueError(f"the name {name!r} is taken, by C, by C++ or by wlkf itself")


def filled(template: str, **terms: object) -> str:
    """A template of this folder, with its `$terms`, less the parts that `@if term` rules out."""
    from .. import __version__

    is_kept: list[bool] = []
    lines = []
    for line in Path(__file__).with_name(template).read_text("utf-8").splitlines(keepends=True):
        match line.split():
            case ["@if", term]:
                is_kept.append(bool(terms[term]))
            case ["@else"]:
                is_kept[-1] = not is_kept[-1]
            case ["@end"]:
                is_kept.pop()
            case _ if all(is_kept):
                lines.append(line)
    return string.Template("".join(lines)).substitute(terms, version=__version__, status=_status())


def library_text(header: str) -> str:
    """A header of the library, less its first comment."""
    return Path(get_include(), "wlkf", header).read_text("utf-8").split("*/", 1)[1].strip()


def _status() -> str:
    """status.h. Where the library is at hand its own copy goes first, since that may be newer."""
    include = "#if __has_include(<wlkf/status.h>)\n#include <wlkf/status.h>\n#endif"
    return f"#ifdef __has_include\n{include}\n#endif\n{library_text('status.h')}"


def literal(value: float, real: str) -> str:
    """The shortest digits that read back equal. What would underflow draws a compiler's warning."""
    if real.startswith("int"):
        return str(value) if value > -(2**31) else "INT32_MIN"
    number = np.float32(value) if real == "float" else np.float64(value)
    is_normal = abs(float(number)) >= float(np.finfo(number.dtype).tiny) or number == 0
    return str(number if is_normal else 0.0) + "f" * (real == "float")


def interleaved(array: Array) -> Array:
    """With the real and the imaginary parts of a complex array in turn along its last axis."""
    return np.ascontiguousarray(array).view(float) if array.dtype.kind == "c" else array


def braced(array: Array, real: str) -> str:
    """The initialiser of an array."""
    if array.ndim > 1:
        return "{" + ", ".join(braced(row, real) for row in array) + "}"
    return "{" + ", ".join(literal(value, real) for value in interleaved(array).tolist()) + "}"


def definition(name: str, array: Array, real: str) -> str:
    """A constant vector or matrix."""
    if array.ndim == 1:
        return wrapped(f"static const {real} {name}[] = {braced(array, real)};")
    sizes = "".join(f"[{size}]" for size in interleaved(array).shape)
    return table(f"{real} {name}{sizes}", [braced(row, real) for row in array])


def table(declaration: str, rows: list[str]) -> str:
    lines = [wrapped(f"    {row},") for row in rows]
    return "\n".join([f"static const {declaration} = {{", *lines, "};"])


def wrapped(line: str) -> str:
    return textwrap.fill(line, 92, subsequent_indent="     ", break_on_hyphens=False)
