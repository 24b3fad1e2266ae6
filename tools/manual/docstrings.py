"""A griffe extension for what its own reading of our docstrings misses or lays out badly."""

import ast
import itertools
import re

import griffe


class Docstrings(griffe.Extension):
    def on_attribute_instance(self, *, node: ast.AST, attr: griffe.Attribute, **_: object) -> None:
        """A property that a function makes has its docstring as the last argument."""
        match getattr(node, "value", None):
            case ast.Call(ast.Name(name), [*_, ast.Constant(str(text))]) if "property" in name:
                attr.docstring = griffe.Docstring(text, parent=attr)

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if not obj.docstring:
            return
        # The indented block after "::" is already code to Markdown.
        text = obj.docstring.value = re.sub(r"^::\n\n", "", obj.docstring.value, flags=re.M)
        for section in obj.docstring.parsed:
            if isinstance(section, griffe.DocstringSectionParameters):
                section.value = list(as_written(section.value, text))


def as_written(parameters: list[griffe.DocstringParameter], text: str):
    """Names that share a line stay one entry, and its type is the words after the colon."""
    lines = re.findall(r"^([\w*]+(?:, [\w*]+)*)(?: : (.*))?$", text, re.M)
    line_of = {name: line for line in reversed(lines) for name in line[0].split(", ")}
    for (names, kind), group in itertools.groupby(parameters, lambda each: line_of[each.name]):
        description = next(group).description
        yield griffe.DocstringParameter(names, description=description, annotation=kind or None)
