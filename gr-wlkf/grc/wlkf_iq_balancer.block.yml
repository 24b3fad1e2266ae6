id: wlkf_iq_balancer
label: Blind IQ Balancer
category: '[wlkf]'
flags: [python]

parameters:
- {id: memory, label: Memory, dtype: real, default: 1000000}
- {id: taps, label: Taps, dtype: int, default: 1}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

templates:
  imports: from gnuradio import wlkf
  make: >-
    wlkf.iq_balancer(${memory}, ${taps})

documentation: >-
  Removes a DC offset and IQ imbalance. More than one tap corrects an imbalance that depends on
  frequency, and delays the output by half as many samples. The signal itself must be proper.

file_format: 1
