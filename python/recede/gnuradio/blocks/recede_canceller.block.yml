id: recede_canceller
label: Recede Canceller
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
- id: frequencies
  label: Frequencies (Hz)
  dtype: real_vector
  default: '[50]'
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '1'
- id: rate
  label: Sample Rate
  dtype: real
  default: samp_rate
- id: emit
  label: Output
  dtype: enum
  options: [residual, fitted]
  option_labels: [Input less the tones, The tones]
  hide: part

inputs:
- domain: stream
  dtype: ${ type.port }
- id: retune
  domain: message
  optional: true

outputs:
- domain: stream
  dtype: ${ type.port }

asserts:
- ${ len(frequencies) > 0 }
- ${ bandwidth > 0 }
- ${ rate > 0 }

templates:
  imports: import recede.gnuradio
  make: recede.gnuradio.Canceller(${frequencies}, ${bandwidth}, ${rate}, dtype='${type}', emit='${emit}')
  callbacks:
  - self.${id}.retune(**{'frequencies':${frequencies}, 'bandwidth':${bandwidth}, 'rate':${rate}})

documentation: |-
  Takes hum out of real samples, or spurs out of complex ones. Tags stay on their items.

  Frequencies: those of the tones. With complex samples they have a sign.
  Bandwidth: the width of each notch at half power.

  The port retune takes text such as bandwidth=2 or frequencies=[60,120], a dict, or a pair of a key and a value.

file_format: 1
