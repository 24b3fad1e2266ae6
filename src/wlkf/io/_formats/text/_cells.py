"""Numbers as tables spell them."""

import functools
import math
import re
from collections.abc import Iterable

from ...._support.arguments import option

# In lower case. NDBC writes MM, and airport stations M.
MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "null", "none", "mm", "-", "--", "---", "?", "<na>"}
    | {"inf", "-inf", "+inf", "missing", "nat", "\N{EM DASH}", "\N{EN DASH}"}
    | {"m", "#nv"}
)
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#[^\W\d]/[^\W\d]|#{3,}")
VARIABLE = math.inf  # stands for a direction that varies
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
DIRECTIONS = {name: 22.5 * i for i, name in enumerate(_POINTS.split())}
DIRECTIONS |= dict.fromkeys(("vrb", "var", "variable"), VARIABLE) | {"calm": math.nan}

_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_TO_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_TO_ASCII |= {0xFF00 + ord(c) - 32: c for c in "0123456789+-.,"}  # in full width
_ACCOUNTING = re.compile(r"^\(([\d,]*\.\d+)\)$|^([\d.,]+)-$")  # (0.75) and 0.75-
_PLAIN = re.compile(r"-?[0-9]{1,99}(\.[0-9]*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@functools.cache
def _patterns(decimal: str) -> tuple[re.Pattern[str], re.Pattern[str], re.Pattern[str]]:
    """Of a plain number, of one with its thousands apart, and of a complex one."""
    mark, other = re.escape(decimal), "," if decimal == "." else r"\."
    size = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[ed][+-]?\d+)?"
    grouped = rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:{mark}\d+)?"
    part = rf"(?:{size}|nan)"
    pair = rf"(?:([+-]?{part})\s*(?=[+-]))?([+-]?)\s*(-?)({part})?\s*\*?[ij]"
    flags = re.ASCII | re.IGNORECASE
    return re.compile(rf"[+-]?{size}", flags), re.compile(grouped, flags), re.compile(pair, flags)


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def real(text: str, decimal: str) -> float:
    """NaN for a word that means missing. Raises ValueError."""
    plain, grouped, _ = _patterns(decimal)
    if not plain.fullmatch(text):
        if is_missing(text):
            return math.nan
        text = _ACCOUNTING.sub(r"-\1\2", text.translate(_TO_ASCII))
        if match := grouped.fullmatch(text):
            text = text.replace(match[1], "")
        elif not plain.fullmatch(text):
            raise ValueError("is no number")
    value = float(text.replace(decimal, ".").replace("d", "e").replace("D", "e"))
    if math.isinf(value):
        raise ValueError("is too large")
    return value


def number(text: str, decimal: str) -> complex:
    """Also as NumPy, MATLAB and Excel write complex numbers: (1+2j), 1 + 2i, 1-i."""
    bare = text[1:-1].strip() if text[:1] + text[-1:] == "()" else text
    if not (match := _patterns(decimal)[2].fullmatch(bare.translate(_TO_ASCII))):
        if bare != text and "," in bare:  # C++ and Fortran mean two parts, and accountants a loss
            raise ValueError("is no number")
        return real(text, decimal)
    size = real(match[4] or "1", decimal)
    return complex(
        real(match[1] or "0", decimal), -size if (match[2] == "-") != bool(match[3]) else size
    )


def is_number(text: str, marks: str = ".,") -> bool:
    """Whether it has digits, and is a number with one of these decimal marks."""
    if marks[0] == "." and _PLAIN.fullmatch(text):
        return True
    if not re.search(r"\d", text):
        return False
    for decimal in marks:
        try:
            number(text, decimal)
        except ValueError:
            continue
        return True
    return False


def is_complex(text: str) -> bool:
    return text.rstrip(") ")[-1:] in "ijIJ" and is_number(text)


class DecimalMark:
    """That of a table. Where the first cells show none, a later one decides."""

    def __init__(self, given: str | None, cells: Iterable[str], separator: str) -> None:
        self.mark, self._separator = given or _mark_shown(cells, separator), separator

    def at(self, cell: str) -> str:
        if self.mark is None and ("." in cell or "," in cell):
            self.mark = _mark_shown(["1", cell], self._separator)
        return self.mark or "."


def _mark_shown(cells: Iterable[str], separator: str) -> str | None:
    numbers = [cell for cell in cells if is_number(cell)]
    for mark, other in (".,", ",."):
        if any(not is_number(cell, other) for cell in numbers):
            return mark
    # What is left reads either way, as 1,234 does. Whole numbers beside it hint at thousands.
    doubtful = [cell for cell in numbers if _THOUSANDS.fullmatch(cell.translate(_TO_ASCII))]
    usual = "," if separator == ";" else "."
    odd = [cell for cell in doubtful if usual not in cell]
    if separator == ";" and odd and len(odd) == len(numbers):
        return "."
    if odd:
        raise ValueError(
            f"{odd[0]!r} may have a decimal mark or a mark for thousands; give {option('decimal')}"
        )
    return usual if doubtful else None
