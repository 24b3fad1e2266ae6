"""Which columns of a table make the signal, where no option says."""

import re
from collections.abc import Callable

import numpy as np

from ...._support.arguments import option
from ... import _clocks, _columns, _names
from ..._columns import Choice
from ..._recording import Options
from . import _cells
from ._layout import ASKED, Layout


def known_names(cells: list[str], options: Options) -> int:
    """A score for the cells that are names which were asked for, or which are usual."""
    given = [*_columns.wanted(options)[1], *_columns.as_names(options.time)]
    asked = {_names.plain(name) for name in given if isinstance(name, str) and not name.isdigit()}
    usual = {i for group in _names.groups_in(cells) for i in group.indices}
    keys = [_names.plain(cell) for cell in cells]
    return ASKED * len(asked.intersection(keys) - {""}) + sum(
        key not in asked and (i in usual or bool(_clocks.NAMES.fullmatch(key)))
        for i, key in enumerate(keys)
    )


def suggested(
    layout: Layout,
    names: list[str],
    separator: str,
    time_columns: list[int],
    options: Options,
    notes: list[str],
) -> Choice:
    """The one choice of columns that the table suggests."""
    samples = layout.samples

    def columns_with(test: Callable[[str], bool]) -> list[int]:
        others = (i for i in range(layout.width) if i not in time_columns)
        return [i for i in others if any(test(row[i]) for row in samples)]

    if complex_columns := columns_with(_cells.is_complex):
        return Choice("complex", tuple(complex_columns))
    choices = _columns.by_name(names, options, layout.units) if layout.names else []
    numeric = columns_with(_cells.is_number)
    if len(choices) == 1:
        return choices[0]
    if not choices and len(numeric) == 1 and not _names.is_a_part(names[numeric[0]]):
        return Choice("complex", tuple(numeric))
    is_unnamed = not layout.names or [names[i] for i in numeric] == ["0", "1"]
    if is_unnamed and len(numeric) == 2 and not _may_be_other_than_parts(samples, numeric):
        is_whole = all(re.fullmatch(r"[+-]?\d+,\d+", ",".join(row)) for row in samples)
        if is_whole and layout.above and len(layout.above[-1].cells) == 1 and separator == ",":
            raise ValueError(
                "it may have one column with decimal commas, or two with no names; give "
                f"{option('separator', ';')} for one, or {option('real')} and {option('imag')}"
            )
        notes.append("its two columns have no names, and are taken as real and imaginary")
        return Choice("complex", tuple(numeric), True)
    involved = sorted({i for choice in choices for i in choice.indices}) or numeric
    if not involved:
        raise ValueError("it has no column of numbers besides its times")
    among = _names.listed([names[i] for i in involved])
    raise ValueError(f"it is not plain how {among} make the signal; {_columns.HOW_TO_CHOOSE}")


def _may_be_other_than_parts(samples: list[list[str]], columns: list[int]) -> bool:
    """Whether two columns look like times and values, or like speeds and directions."""
    rows = [[row[i].replace(",", ".") for i in columns] for row in samples]
    pairs = [
        [_cells.real(cell, ".") for cell in row]
        for row in rows
        if all(_cells.is_number(cell, ".") for cell in row)
    ]
    if len(pairs) < 8:
        return False
    values = np.array(pairs)
    is_polar = values.min() >= 0 and 90 < values.max() <= 360 and values.max(axis=0).min() < 60
    steps = np.diff(values[:, 0])
    return bool(is_polar or (steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min()))
