id: wlkf_equalizer
label: Widely Linear Equalizer
category: '[wlkf]'
flags: [python]

parameters:
- {id: points, label: Points, dtype: complex_vector, default: '[-1, 1]'}
- {id: training_sequence, label: Training sequence, dtype: complex_vector, default: '[]'}
- {id: training_start_tag, label: Training start tag, dtype: string, default: corr_est}
- {id: taps, label: Taps, dtype: int, default: 16}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: 2}
- {id: antennas, label: Antennas, dtype: int, default: 1}
- {id: rule, label: Rule, dtype: string, default: rls, options: [rls, nlms, kalman]}
- {id: forgetting, label: Forgetting, dtype: real, default: 0.999}
- {id: track_carrier, label: Track carrier, dtype: bool, default: 'False'}
- {id: widely_linear, label: Widely linear, dtype: bool, default: 'True'}
- {id: stagger, label: Stagger, dtype: string, default: none, options: [none, msk, oqpsk]}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: stream, dtype: complex}
- {label: locked, domain: stream, dtype: byte, optional: true}

templates:
  imports: from gnuradio import wlkf
  make: >-
    wlkf.equalizer(${points}, ${training_sequence}, ${training_start_tag}, ${taps},
    ${samples_per_symbol}, ${antennas}, ${rule}, ${forgetting}, ${track_carrier},
    ${widely_linear}, ${stagger})

documentation: >-
  A fractionally spaced equaliser. With real points it cancels a real interferer on the same
  carrier, with one antenna. The tag marks the sample on which the training sequence's first
  symbol is centred. Between training sequences it goes by its decisions. For MSK, GMSK and
  OQPSK, take the points -1 and 1, and a stagger.

file_format: 1
