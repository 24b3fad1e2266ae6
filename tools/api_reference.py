"""Print docs/api.md from the docstrings. `make format` runs it, and a test compares the two."""

import inspect
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import wlkf
from wlkf._support.settings import Setting

INTRODUCTION = """# API reference

These are the public names, with their docstrings; `help()` also shows their examples. Import each
from where it stands here. All else is private, and may change. The [C library](c-library.md) and
the [command line](command-line.md) have their own pages. Every filter also has `metadata`, a dict
that goes into its [checkpoints](checkpoints.md), and each argument of its constructor as an
attribute and in the mapping `settings`. Numbers of equations are those of the
[papers](papers.md): in `markov` of "Widely linear Markov signals", and else of "Class of Widely
Linear Complex Kalman Filters".
"""


def signature(function: Any) -> str:
    full = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty)
        for each in full.parameters.values()
        if each.name != "self"
    ]
    text = str(full.replace(parameters=parameters, return_annotation=full.empty))
    return re.sub(r"<class '(?:numpy\.)?([\w.]+)'>", r"\1", text)


def described(thing: Any) -> tuple[str, str]:
    """The first paragraph of a docstring, and the others up to the examples."""
    text = re.split(r"\s*Examples\n-+\n|\s*>>>", inspect.getdoc(thing) or "")[0]
    summary, _, rest = text.partition("\n\n")
    return " ".join(summary.split()), rest


def members(kind: type) -> Iterator[str]:
    fields = {*getattr(kind, "_fields", ()), *getattr(kind, "__dataclass_fields__", ())}
    own = {name for base in kind.__mro__ if "wlkf" in base.__module__ for name in vars(base)}
    for name in sorted(own - fields):
        member = getattr(kind, name)
        if not name.startswith("_") and not isinstance(member, Setting) and name != "settings":
            summary, rest = described(member)
            yield f"- `{name}{signature(member) if callable(member) else ''}`: {summary}"
            if rest:
                yield "\n".join(
                    f"  {line}".rstrip() for line in f"```text\n{rest}\n```".split("\n")
                )


def entry(name: str, thing: Any) -> Iterator[str]:
    summary, rest = described(thing)
    is_record = "__dataclass_fields__" in vars(thing) or hasattr(thing, "_fields")
    fields = signature(thing)[1:-1].replace("=<factory>", "").replace("*, ", "")
    yield f"### {name}"
    yield (
        f"{summary} It has `{fields}`." if is_record else f"`{name}{signature(thing)}`\n\n{summary}"
    )
    if rest:
        yield f"```text\n{rest}\n```"
    if inspect.isclass(thing) and (listed := "\n".join(members(thing))):
        yield listed


def section(module: ModuleType) -> Iterator[str]:
    things = {name: getattr(module, name) for name in module.__all__}
    yield f"## {module.__name__}\n\n{described(module)[0]}"
    for name, thing in things.items():
        if callable(thing):
            yield from entry(name, thing)
        elif not inspect.ismodule(thing):
            yield f"### {name}\n\n`{thing!r}`"
    for thing in filter(inspect.ismodule, things.values()):
        yield from section(thing)


if __name__ == "__main__":
    print(INTRODUCTION, "\n\n".join(section(wlkf)), sep="\n")
