"""The reference of the command line as Markdown, from what click shows for --help."""

import html
import inspect
import textwrap
from collections.abc import Iterator

import click

from wlkf.cli import wlkf

Options = dict[str, str]


def options_of(context: click.Context) -> Options:
    options = (each for each in context.command.params if isinstance(each, click.Option))
    return dict(filter(None, (each.get_help_record(context) for each in options)))


def table(options: Options) -> str:
    rows = (
        f"| <code>{html.escape(name).replace('|', '&#124;')}</code> | "
        + html.escape(words).replace("|", "&#124;").replace("[", "\\[")
        + " |"
        for name, words in options.items()
    )
    return "\n".join(["| Option | Meaning |", "|---|---|", *rows])


def section(context: click.Context, shared: Options) -> Iterator[str]:
    usage = " ".join(context.command.collect_usage_pieces(context))
    yield f"## {context.info_name}\n\n```text\n{context.info_name} {usage}\n```"
    for paragraph in inspect.cleandoc(context.command.help).split("\n\n"):
        if paragraph.startswith("\b"):
            title, _, lines = paragraph[2:].partition("\n")
            paragraph = f"{title}\n\n```text\n{textwrap.dedent(lines)}\n```"
        yield paragraph
    options = options_of(context)
    if reads := shared.items() <= options.items():
        options = {name: words for name, words in options.items() if name not in shared}
    if options:
        yield table(options)
    if reads:
        yield "It also takes the [input options](#input-options)."


def markdown() -> str:
    contexts = {
        name: click.Context(command, info_name=f"wlkf {name}")
        for name, command in wlkf.commands.items()
    }
    readers = [
        options_of(context)
        for context in contexts.values()
        if any("--sample-rate" in each.opts for each in context.command.params)
    ]
    shared = {
        name: words
        for name, words in readers[0].items()
        if all(other.get(name) == words for other in readers)
    }
    parts = [part for context in contexts.values() for part in section(context, shared)]
    return "\n\n".join([*parts, "## Input options", table(shared)])
