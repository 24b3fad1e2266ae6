"""The TOML form of a model: names as keys, complex numbers as strings, matrices as rows."""

import re
import reprlib
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from .._support.arguments import suggest
from .._support.encodings import marked_encoding
from .._support.files import write_atomically
from .._support.types import Array, FilePath

FORMAT = 1
# A dense model of the largest size takes about 100 MB.
MAX_BYTES = 1 << 27
# The parser's time and memory grow with the square of a key's parts. No list of numbers matches.
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u2212", "\"\"''-")
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){4}""")


def read(path: FilePath, keys: Iterable[str]) -> dict[str, Any]:
    """The file's numbers and lists of numbers, by key."""
    with open(path, "rb") as file:
        start = file.read(4096)
        encoding = marked_encoding(start)
        if encoding is None and b"\0" in start:
            raise ValueError("it holds binary data, and a model file is TOML text")
        data = start + file.read(MAX_BYTES)
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MB, which no model file is")
    # Outside comments the file is ASCII, so an unknown code page cannot change a value.
    text = re.sub(r"\r\n?", "\n", data.decode(encoding or "utf-8", errors="replace"))
    text = re.sub("#.*", "", text)  # no key and no number has a #, so each starts a comment
    # What copying from a page or a chat brings along.
    text = re.sub(r"(?m)^[ \t]*```\w*$|[\u200b\ufeff]", "", re.sub(r"[^\S\n\t]", " ", text))
    text = text.translate(_TYPOGRAPHY)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(f"line {line} has a deeply nested key, and a model's keys have no dots")
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise ValueError("it is not valid TOML for a model: it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        hint = 'complex numbers go in quotes, as in F = "0.9+0.1j"'
        raise ValueError(f"it is not valid TOML: {error}; note that {hint}") from None

    version = table.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise ValueError(
            f"format is {reprlib.repr(version)}, and this version of wlkf reads format {FORMAT}"
        )
    keys = tuple(keys)
    for key in table:
        if key not in keys:
            raise ValueError(f"the key {key!r} is unknown; {suggest(key, keys)}")
    return {key: _parse(key, value, depth=0) for key, value in table.items()}


def _parse(key: str, value: object, depth: int) -> Any:
    if isinstance(value, list) and depth < 2:
        return [_parse(key, item, depth + 1) for item in value]
    try:
        if isinstance(value, str):
            text = "".join(map(str.strip, re.split("([+-])", value.replace("\N{MINUS SIGN}", "-"))))
            return complex(re.sub(r"i(\)?)$", r"j\1", text))
        if isinstance(value, int | float) and not isinstance(value, bool):
            return complex(value)
    except (ValueError, OverflowError):
        pass
    shown = f"{reprlib.repr(value):.60}"
    raise ValueError(f'{key} holds {shown}, where a number such as 0.9 or "0.9+0.1j" is expected')


def write(path: FilePath, arrays: Mapping[str, Array]) -> None:
    """Write the arrays with every digit, so that they read back equal."""
    table = {"format": FORMAT} | {key: _plain(array) for key, array in arrays.items()}
    with write_atomically(path) as file:
        tomli_w.dump(table, file)


def _plain(array: Array) -> Any:
    if array.ndim and array.shape != (1, 1):
        return [_plain(part) for part in array]
    z = complex(array.item())
    return z.real if z.imag == 0 else f"{z.real!r}{z.imag:+}j"
