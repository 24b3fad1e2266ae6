"""A GNU Radio block that runs a Kalman filter, and a flowgraph that filters a cf32 file with it.

    python examples/gnuradio_block.py examples/lowpass.toml in.cf32 out.cf32

In GNU Radio Companion, paste this file into an Embedded Python Block.
"""

import sys

import numpy as np
from gnuradio import blocks, gr

import wlkf


class KalmanBlock(gr.sync_block):
    """Complex samples in, and the filtered signal out. `model_file` is a TOML model."""

    def __init__(self, model_file="", widely_linear=True):
        super().__init__(name="wlkf Kalman filter", in_sig=[np.complex64], out_sig=[np.complex64])
        # Companion builds the block once with its defaults, to find the ports.
        model = wlkf.LinearModel.load(model_file) if model_file else wlkf.LinearModel(1, 1, 1, 1)
        if model.n_observations != 1:
            raise ValueError(f"{model_file} has {model.n_observations} observations, and not one")
        self.kf = wlkf.KalmanFilter(model, widely_linear=widely_linear)

    def work(self, input_items, output_items):
        count = len(output_items[0])
        self.kf.filter(input_items[0][:count], out={"output": output_items[0]})
        return count


def filter_file(model_file, source, target):
    graph, block = gr.top_block(), KalmanBlock(model_file)
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, source),
        block,
        blocks.file_sink(gr.sizeof_gr_complex, target),
    )
    graph.run()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    filter_file(*sys.argv[1:])
