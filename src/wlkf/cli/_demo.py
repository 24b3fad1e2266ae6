"""wlkf demo"""

import time
from typing import Any

import click

from ._terminal import rate

_SAMPLES, _SYMBOLS, _KNOWN = 1_000_000, 4000, 200


@click.command()
@click.argument("scene", type=click.Choice(["filter", "radio"]), default="filter")
def demo(scene: str) -> None:
    """Compare widely and strictly linear filters on simulated signals.

    \b
    Examples:
      wlkf demo          a noncircular signal in noise
      wlkf demo radio    an interferer, and one antenna
    """
    {"filter": _filter, "radio": _radio}[scene]()


def _filter() -> None:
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


def _radio() -> None:
    import numpy as np

    from ..radio import Equalizer, root_raised_cosine

    rng, pulse = np.random.default_rng(0), root_raised_cosine(np.arange(-16, 17) / 2, 0.35) / 2**0.5

    def sent(symbols: Any, sizes: list[float], angles: list[float]) -> Any:
        shape = np.convolve(pulse, sizes * np.exp(1j * np.array(angles)))
        return np.convolve(np.kron(symbols, [1, 0]), shape / np.linalg.norm(shape))[16:]

    b, other, third = rng.choice([-1.0, 1.0], (3, _SYMBOLS))
    wanted = sent(b, [1, 0, 0.5, 0.3, 0], [0, 0, 1, -2, 0])
    wanted += np.sqrt(0.005) * rng.standard_normal(2 * len(wanted)).view(complex)
    interferers = {
        "none": 0 * other,
        "BPSK, as strong": other,
        "BPSK, 10 dB stronger": np.sqrt(10) * other,
        "QPSK, as strong": (other + 1j * third) / np.sqrt(2),
    }
    click.echo(
        f"{_SYMBOLS:,} BPSK symbols through echoes, in noise 20 dB down, at one antenna. An "
        f"interferer\nshares their carrier. Each equaliser has 16 taps, and knows the first "
        f"{_KNOWN} symbols.\n\n{'':<22}{'strictly linear':>24}{'widely linear':>24}\n"
        f"{'interferer':<22}" + f"{'SINR':>12}{'bit errors':>12}" * 2
    )
    for name, symbols in interferers.items():
        x = wanted + sent(symbols, [0, 0.8, 0.6, 0, 0.3], [0, 0.6, 2.2, 0, -0.9])
        x, row = np.convolve(x, pulse, "same"), f"{name:<22}"
        for widely_linear in (False, True):
            output = Equalizer(widely_linear=widely_linear).filter(x, b[:_KNOWN]).output
            y = (output[:_SYMBOLS].real * b)[_KNOWN:]
            row += f"{10 * np.log10(y.mean() ** 2 / y.var()):>9.1f} dB{np.sum(y < 0):>12,}"
        click.echo(row)
    click.echo(
        "\nA real signal fills one of a complex sample's two dimensions, and a widely linear "
        "equaliser\nspends the other on the interferer. QPSK fills both. For a recording, see "
        "wlkf equalize."
    )
