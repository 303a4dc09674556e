id: recede_carrier
label: Recede Carrier Frequency
category: '[Recede]'
flags: [python]

parameters:
- id: type
  label: Type
  dtype: enum
  options: [float32, complex64, float64, complex128]
  option_labels: [Float, Complex, Float 64, Complex 128]
  option_attributes:
    port: [float, complex, f64, fc64]
  hide: part
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '50'
- id: span
  label: Span (Hz)
  dtype: real
  default: '2'
- id: rate
  label: Sample Rate
  dtype: real
  default: samp_rate
- id: power
  label: Power
  dtype: int
  default: '1'
  hide: ${ 'part' if power == 1 else 'none' }
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: raw
  default: None
  hide: part
- id: window
  label: Window (s)
  dtype: real
  default: '1'
- id: lag
  label: Lag (s)
  dtype: raw
  default: None
  hide: part
- id: offset
  label: Output
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Offset as Float, Frequency as Float 64]
- id: more
  label: More Outputs
  dtype: int
  default: '0'
  options: ['0', '1', '2']
  option_labels: [None, Phase, Phase and drift]
  hide: part

inputs:
- domain: stream
  dtype: ${ type.port }
- id: retune
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: ${ 'float' if offset else 'f64' }
- label: phase
  domain: stream
  dtype: ${ 'float' if offset else 'f64' }
  hide: ${ more < 1 }
- label: drift
  domain: stream
  dtype: ${ 'float' if offset else 'f64' }
  hide: ${ more < 2 }

asserts:
- ${ span > 0 }
- ${ rate > 0 }
- ${ power > 0 }

templates:
  imports: import recede.gnuradio
  make: |-
    recede.gnuradio.Carrier(
        ${frequency},
        ${span},
        ${rate},
        dtype='${type}',
        power=${power},
        bandwidth=${bandwidth},
        window=${window},
        lag=${lag},
        offset=${offset},
        phase=${more() >= 1},
        drift=${more() >= 2})
  callbacks:
  - >-
    self.${id}.retune(**{'frequency':${frequency}, 'span':${span}, 'rate':${rate}, 'power':${power},
    'bandwidth':${bandwidth}, 'window':${window}, 'lag':${lag}})

documentation: |-
  Follows a carrier that stays within Span of Frequency. It gives about 4 x Power x Span rows a second, and each tag goes on the row nearest in time.

  Power: brings back a suppressed carrier: 2 for BPSK, 4 for QPSK.
  Bandwidth: the width of the modulation. None is as wide as can be.
  Window, Lag: the seconds that an estimate is made from, and how many of them come after it. None is half.
  Output: the carrier's offset from Frequency in hertz, which keeps its digits in a Float, or its whole frequency. Few blocks take Float 64.
  More Outputs: the phase in turns, and the drift in hertz a second.

  The port retune takes text such as frequency=60, a dict, or a pair of a key and a value. A change starts the estimate afresh.

file_format: 1
