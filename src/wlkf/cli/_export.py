"""wlkf export-c"""

from pathlib import PurePath
from typing import Literal

import click


@click.command("export-c")
@click.argument("model_path", metavar="MODEL")
@click.option("-o", "--output", default="-", help="The header's file.  [default: stdout]")
@click.option("--name", help="The C identifier that starts each name.  [default: MODEL's name]")
@click.option("--settled", is_flag=True, help="Hold the settled gain, and never update it.")
@click.option("--strictly-linear", is_flag=True, help="Export the conventional filter.")
@click.option(
    "--precision", type=click.Choice(["double", "single"]), default="single", show_default=True
)
def export_c(
    model_path: str,
    output: str,
    name: str | None,
    settled: bool,
    strictly_linear: bool,
    precision: Literal["double", "single"],
) -> None:
    """Write a C header with a model's filter, ready to run.

    \b
    Example:
      wlkf export-c examples/lowpass.toml -o lowpass.h --settled
    """
    from .. import LinearModel, embedding
    from .._support.files import make_way, write_atomically

    make_way([output], [model_path])
    text = embedding.export_c(
        LinearModel.load(model_path),
        PurePath(model_path).stem.replace("-", "_") if name is None else name,
        settled=settled,
        widely_linear=not strictly_linear,
        precision=precision,
    )
    if output == "-":
        click.echo(text, nl=False)
    else:
        with write_atomically(output) as file:
            file.write(text.encode())
