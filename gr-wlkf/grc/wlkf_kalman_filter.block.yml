id: wlkf_kalman_filter
label: Widely Linear Kalman Filter
category: '[wlkf]'
flags: [python]

parameters:
- {id: F, label: F, dtype: complex_vector, default: '[0.9]'}
- {id: H, label: H, dtype: complex_vector, default: '[1]'}
- {id: Q, label: Q, dtype: complex_vector, default: '[1]'}
- {id: R, label: R, dtype: complex_vector, default: '[1]'}
- {id: F_conj, label: F_conj, dtype: complex_vector, default: '[]', hide: part}
- {id: H_conj, label: H_conj, dtype: complex_vector, default: '[]', hide: part}
- {id: Q_pseudo, label: Q_pseudo, dtype: complex_vector, default: '[]', hide: part}
- {id: R_pseudo, label: R_pseudo, dtype: complex_vector, default: '[]', hide: part}
- {id: state_offset, label: state_offset, dtype: complex_vector, default: '[]', hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ len(H) // max(1, round(len(F) ** 0.5)) }'}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ len(H) // max(1, round(len(F) ** 0.5)) }'}

templates:
  imports: from gnuradio import wlkf
  make: >-
    wlkf.kalman_filter(${F}, ${H}, ${Q}, ${R}, ${F_conj}, ${H_conj}, ${Q_pseudo}, ${R_pseudo},
    ${state_offset})

documentation: >-
  Filters y = H x + H_conj conj(x) + v, where the next x is F x + F_conj conj(x) + state_offset
  + w. Q and Q_pseudo are the covariance and the pseudo-covariance of w, and R and R_pseudo
  those of v. Give each matrix row by row. One value in a covariance stands for that multiple of
  the identity.

file_format: 1
