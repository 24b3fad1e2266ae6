id: wlkf_carrier_tracker
label: Kalman Carrier Tracker
category: '[wlkf]'
flags: [python]

parameters:
- {id: sample_rate, label: Sample rate, dtype: real, default: samp_rate}
- {id: points, label: Points, dtype: complex_vector, default: '[-1, 1]'}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}
- {label: frequency, domain: stream, dtype: float, optional: true}
- {label: locked, domain: stream, dtype: byte, optional: true}

templates:
  imports: from gnuradio import wlkf
  make: >-
    wlkf.carrier_tracker(${sample_rate}, ${points})

documentation: >-
  Finds the carrier of a modulated signal, and takes it off. It needs no symbol timing and no
  loop bandwidth. The points -1 and 1 serve for any real signal.

file_format: 1
