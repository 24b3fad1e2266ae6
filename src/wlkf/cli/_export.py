"""wlkf export-c"""

from pathlib import PurePath
from typing import Any

import click


@click.command("export-c")
@click.argument("model_path", metavar="MODEL")
@click.option("-o", "--output", default="-", help="The header's file.  [default: stdout]")
@click.option("--name", help="The C identifier that starts each name.  [default: MODEL's name]")
@click.option("--compact", is_flag=True, help="Write the full filter for this model alone.")
@click.option("--settled", is_flag=True, help="Hold the settled gain, and never update it.")
@click.option("--strictly-linear", is_flag=True, help="Export the conventional filter.")
@click.option(
    "--precision",
    type=click.Choice(["double", "single", "q15", "q31"]),
    default="single",
    show_default=True,
    help="Fixed point is always settled.",
)
@click.option(
    "--prior",
    metavar="stationary|VARIANCE",
    help="Compact: the start, as the model's own distribution or around zero.  [default: 1]",
)
@click.option("--gate", type=float, help="Compact: reject outliers, such as with 0.999.")
@click.option("--varying-H", "varying_H", is_flag=True, help="Compact: add NAME_run_with_H.")
@click.option("--covariance", is_flag=True, help="Compact: add NAME_covariance.")
@click.option(
    "--full-scale",
    type=float,
    help="Fixed point: the largest sample, in the model's units.  [default: by the headroom]",
)
@click.option(
    "--headroom", type=float, help="Fixed point: dB over each state's deviation.  [default: 18]"
)
@click.option(
    "--max-loss", type=float, help="Fixed point: refuse to lose more dB than this.  [default: 0.2]"
)
@click.option(
    "--test-vectors", type=int, metavar="SAMPLES", help="Fixed point: add NAME_self_test."
)
def export_c(
    model_path: str,
    output: str,
    name: str | None,
    strictly_linear: bool,
    prior: str | None,
    **options: Any,
) -> None:
    """Write a C header with a model's filter, ready to run.

    \b
    Examples:
      wlkf export-c examples/lowpass.toml -o lowpass.h --compact
      wlkf export-c examples/lowpass.toml -o lowpass.h --precision q15
    """
    from .. import ComplexNormal, LinearModel, embedding
    from .._support.files import make_way, write_atomically

    make_way([output], [model_path])
    model = LinearModel.load(model_path)
    if prior == "stationary":
        options["prior"] = (model.strictly_linear() if strictly_linear else model).stationary()
    elif prior is not None:
        try:
            options["prior"] = ComplexNormal(0, float(prior))
        except ValueError:
            message = f"{prior!r} is neither 'stationary' nor a variance"
            raise click.BadParameter(message, param_hint="--prior") from None
    name = PurePath(model_path).stem.replace("-", "_") if name is None else name
    text = embedding.export_c(model, name, widely_linear=not strictly_linear, **options)
    if output == "-":
        click.echo(text, nl=False)
    else:
        with write_atomically(output) as file:
            file.write(text.encode())
    if options["precision"].startswith("q"):
        scaling = {k: options[k] for k in ("full_scale", "headroom", "max_loss") if options[k]}
        kf = embedding.FixedPointFilter(model, options["precision"], not strictly_linear, **scaling)
        click.echo(
            f"The full scale is {kf.full_scale:g}, and the states have {kf.headroom:g} dB of "
            f"headroom. The expected loss against double precision is {kf.loss:.2g} dB.",
            err=True,
        )
