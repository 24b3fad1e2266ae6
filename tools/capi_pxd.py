"""Cython's declarations of the C library, from its public headers. setup.py writes them."""

import re
from collections.abc import Iterator
from pathlib import Path

PREAMBLE = '''\
"""The C library for Cython: ``from wlkf.capi cimport ...``, with wlkf.get_include() on the include
path. This file is generated from the headers, which document it."""

from libc.stdint cimport int16_t, int32_t, uint64_t
'''
MACRO_PARAMETERS = {"lag": "size_t"}


def headers(folder: Path, name: str, found: dict[str, str]) -> dict[str, str]:
    """The text of each header without its comments, after those that it includes."""
    text = re.sub(r"/\*.*?\*/|\\\n", "", (folder / name).read_text("utf-8"), flags=re.S)
    for included in re.findall(r'#include "(\w+\.h)"', text):
        headers(folder, included, found)
    found.setdefault(name, text)
    return found


def fields(body: str, whole: str) -> Iterator[str]:
    """Those of a struct, which may be the rows of a table."""
    if table := re.match(r"\s*(\w+_)\(WLKF_(ARRAY|RESULT)_F(64|32)_", body):
        real = "const " * (table[2] == "ARRAY") + {"64": "double", "32": "float"}[table[3]]
        (rows,) = re.findall(rf"#define {table[1]}\(.*?\)(.*)", whole)
        for name, kind in re.findall(r"ROW\((\w+), (\w+)", rows):
            yield f"{'unsigned char' if kind == 'BOOL' else real} *{name}"
    for kind, names in re.findall(r"([\w ]+) ((?:[*\w\[\]]+, )*[*\w\[\]]+);", body):
        yield from (f"{kind.strip()} {name}" for name in names.split(", "))


def declarations(text: str, whole: str) -> Iterator[str]:
    code = " ".join(re.sub(r"^#.*", "", text, flags=re.M).split())
    for pointer in re.findall(r"typedef (\w+ \(\*\w+\)\(.*?\));", code):
        yield f"ctypedef {pointer} noexcept nogil"
    for kind, body, name in re.findall(r"typedef (struct|enum) (?:\w+|\{(.*?)\}) (\w+);", code):
        members = fields(body, whole) if kind == "struct" else re.findall(r"WLKF_\w+", body)
        yield f"ctypedef {kind} {name}{':' * bool(body)}"
        yield from (f"    {member}" for member in members)
    yield from re.findall(r"static inline (.*?\))", code)
    for name, parameters in re.findall(r"#define (WLKF_\w*[^_\W])(?:\((.*?)\))? +\S", text):
        typed = ", ".join(
            f"{MACRO_PARAMETERS.get(each, 'int')} {each}" for each in parameters.split(", ")
        )
        constant = "int" if name == "WLKF_MAX_SIZE" else "size_t"
        if name != "WLKF_TEMPLATE":
            yield f"size_t {name}({typed})" if parameters else f"const {constant} {name}"


def text(folder: Path) -> str:
    found = headers(folder, "wlkf.h", {})
    whole, parts = "".join(found.values()), [PREAMBLE]
    for name, header in found.items():
        if lines := [f"    {line}\n" for line in declarations(header, whole)]:
            parts.append(f'\n\ncdef extern from "wlkf/{name}" nogil:\n{"".join(lines)}')
    return "".join(parts)
