"""The C reference as Markdown, from the comments in the public headers.

A header's first comment introduces it. Any other comment describes the declarations below it, up
to the next blank line. Names that end in an underscore are private, and a float twin is left out.
"""

import re
from collections.abc import Iterator
from pathlib import Path

FIRST = ("status.h", "model.h", "results.h", "kalman.h")  # the others build on these
COMMENT = r"/\*.*?\*/"
BRACES = r"\{(?:[^{}]|\{[^{}]*\})*\}"
PIECE = re.compile(
    rf"(?P<gap>\n\n)|(?P<comment>{COMMENT})|#(?:\\\n|[^\n])*"
    rf"|typedef (?:{BRACES}|[^;{{])*;|static [^;{{]*(?:;|{BRACES})|enum {BRACES};",
    re.S,
)
NAME = re.compile(r"#define (\w+)|\(\*(\w+)\)|static [^(=]*?(\w+)[(\[]|typedef .*?(\w+);\Z", re.S)


def prose(comment: str) -> str:
    """Indented lines, which hold formulas, become code."""
    text = re.sub(r"^ \* ?", "", comment[2:-2].strip(" \n"), flags=re.M)
    paragraphs = []
    for paragraph in text.strip("\n").split("\n\n"):
        if paragraph.startswith("  "):
            paragraphs.append("```text\n" + re.sub(r"^  ", "", paragraph, flags=re.M) + "\n```")
        else:
            escaped = r"(`[^`]*`)|([*_\[\]])"
            paragraphs.append(re.sub(escaped, lambda m: m[1] or "\\" + m[2], paragraph))
    return "\n\n".join(paragraphs)


def name_of(declaration: str) -> str:
    match = NAME.search(re.sub(COMMENT, "", declaration, flags=re.S))
    return match[match.lastindex] if match else ""


def fields(table: str, whole: str) -> Iterator[str]:
    """Those of a struct that a macro fills in from a table of arrays or of results."""
    (body,) = re.findall(rf"#define {table}\((?:\\\n|[^\n])*", whole)
    for row in re.findall(r"ROW\((\w+, .*?)\)", body):
        name, *rest = row.split(", ")
        if rest[0] in ("COMPLEX", "FLOAT", "BOOL"):
            kind = {"COMPLEX": "complex", "FLOAT": "real", "BOOL": "0 or 1"}[rest[0]]
            axes = " x ".join(rest[1].strip('"'))
            declared = f"{'unsigned char' if rest[0] == 'BOOL' else 'double'} *{name};"
        else:
            kind, axes = "complex", " x ".join(rest[-2:])
            declared = f"const double *{name};"
        yield f"    {declared:32}/* {', '.join(filter(None, (kind, axes)))} */\n"


def shown(declaration: str, whole: str) -> str:
    """A declaration without the details of its implementation."""
    if declaration.startswith("#"):
        is_constant = re.fullmatch(r"#define \w+ [^\n]{1,24}", declaration)
        return declaration if is_constant else re.match(r"#define \w+(\(.*?\))?", declaration)[0]
    if declaration.startswith("static inline"):
        head = " ".join(re.split(r"[;{]", declaration)[0].split()).removeprefix("static inline ")
        start, _, parameters = head.partition("(")
        if len(head) > 76:
            parameters = "\n    " + parameters.replace(", ", ",\n    ")
        return f"{start}({parameters};"
    if table := re.search(r"\{\s*(WLKF_\w+_)\(", declaration):
        return f"typedef struct {{\n{''.join(fields(table[1], whole))}}} {name_of(declaration)};"
    return declaration


def messages(function: str) -> str:
    """What a function that switches on a status returns for each."""
    rows = ["| Status | Message |", "|---|---|"]
    for status, parts in re.findall(r'case (\w+):\s*return ((?:"[^"]*"\s*)+);', function):
        rows.append(f"| `{status}` | " + "".join(parts.split('"')[1::2]) + " |")
    return "\n".join(rows)


def entries(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each comment, which may be empty, with the declarations below it."""
    comment, declarations, above = "", [], {}
    for piece in PIECE.finditer(text + "\n\n"):
        if piece["gap"] or piece["comment"]:
            yield comment, declarations
            comment, declarations = piece["comment"] or "", []
        elif table := re.match(r"typedef struct \{\s*(WLKF_\w+_RESULTS_)\(", piece[0]):
            yield above.get(table[1], ""), [piece[0]]  # its table has the comment
        else:
            declarations.append(piece[0])
            above[name_of(piece[0])] = comment


def is_listed(name: str, whole: str) -> bool:
    twin = re.sub(r"(_[fF])32$", r"\g<1>64", name)
    is_private = name.endswith(("_", "_H")) or name in ("", "WLKF_TEMPLATE")
    return not is_private and (twin == name or twin not in whole)


def section(header: Path, whole: str) -> Iterator[str]:
    introduction, text = re.match(rf"({COMMENT})(.*)", header.read_text("utf-8"), re.S).groups()
    yield f"## {header.name}\n\n{prose(introduction)}"
    for comment, declarations in entries(text):
        listed = [each for each in declarations if is_listed(name_of(each), whole)]
        if not listed:
            continue
        names = (re.sub(r"_[fF]64$", "", name_of(each)) for each in listed)
        yield "### " + ", ".join(f"`{name}`" for name in dict.fromkeys(names))
        yield "```c\n" + "\n".join(shown(each, whole) for each in listed) + "\n```"
        if comment:
            yield prose(comment)
        if "switch (status)" in listed[0]:
            yield messages(listed[0])


def markdown(folder: Path) -> str:
    others = sorted(set(folder.glob("*.h")) - {folder / name for name in (*FIRST, "wlkf.h")})
    headers = [*(folder / name for name in FIRST), *others]
    whole = "\n".join(header.read_text("utf-8") for header in headers)
    return "\n\n".join(part for header in headers for part in section(header, whole))
