"""wlkf demo"""

import time

import click

from ._terminal import rate

_SAMPLES = 1_000_000


@click.command()
def demo() -> None:
    """Compare both filters on a simulated noncircular signal.

    \b
    Example:
      wlkf demo
    """
    import numpy as np

    from .. import KalmanFilter, LinearModel

    model = LinearModel.autoregressive([1.79, -1.85, 1.27, -0.41], Q=1, R=1, Q_pseudo=0.9)
    prior = model.stationary()
    states, y = model.simulate(_SAMPLES, rng=0, prior=prior)
    click.echo(
        f"{_SAMPLES:,} samples of an AR(4) process with a driving noise of circularity 0.9, "
        "in unit noise\n"
        '(Dini and Mandic, "Analysis of the Widely Linear Complex Kalman Filter").\n\n'
        f"{'filter':<22}{'measured error':>16}{'predicted error':>18}{'samples per second':>21}"
    )
    errors, estimates = [], np.ones_like(states)
    for name, widely_linear in (("conventional (CCKF)", False), ("widely linear (ACKF)", True)):
        kf = KalmanFilter(model, prior, widely_linear)
        start = time.perf_counter()
        kf.filter(y, out={"state": estimates})
        speed = rate(_SAMPLES, time.perf_counter() - start)
        errors.append(10 * np.log10(np.mean(abs(states[:, 0] - estimates[:, 0]) ** 2)))
        predicted = 10 * np.log10(kf.estimate.cov[0, 0].real)
        click.echo(f"{name:<22}{errors[-1]:>13.2f} dB{predicted:>15.2f} dB{speed:>21}")
    click.echo(
        f"\nThe widely linear filter's error is {errors[0] - errors[1]:.2f} dB lower. "
        f"Both ran on {kf.instruction_set}."
    )
