"""Runs in GNU Radio's own Python, which has no wlkf: flowgraphs.py BLOCK [TAGGED SAMPLE...]

The block's inputs are the columns of in.npy, and its outputs go to out.npz.
"""

import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, wlkf

SINKS = {8: blocks.vector_sink_c, 4: blocks.vector_sink_f, 1: blocks.vector_sink_b}

graph, block = gr.top_block(), eval(sys.argv[1], vars(wlkf) | {"np": np})
tags = [
    gr.tag_utils.python_to_tag((int(at), pmt.intern("corr_est"), pmt.PMT_T, pmt.PMT_NIL))
    for at in sys.argv[2:]
]
for port, column in enumerate(np.load("in.npy").T):
    graph.connect(blocks.vector_source_c(column, tags=tags * (port == 0)), (block, port))
signature = block.output_signature()
sinks = [SINKS[signature.sizeof_stream_item(port)]() for port in range(signature.max_streams())]
for port, sink in enumerate(sinks):
    graph.connect((block, port), sink)
graph.run(77)  # so that training sequences span several calls
np.savez("out", *(sink.data() for sink in sinks), [tag.offset for tag in sinks[0].tags()])
