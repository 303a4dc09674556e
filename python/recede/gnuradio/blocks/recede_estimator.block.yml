id: recede_estimator
label: Recede Estimator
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
    real: [float, float, f64, f64]
    parts: [1, 2, 1, 2]
  hide: part
- id: vlen
  label: Vector Length
  dtype: int
  default: '1'
  hide: ${ 'part' if vlen == 1 else 'none' }
- id: model
  label: Model
  dtype: string
  default: polynomial:order=1
- id: added_models
  label: Added Models
  dtype: raw
  default: '[]'
  hide: ${ 'none' if added_models else 'part' }
- id: estimator
  label: Estimator
  dtype: string
  default: ufir:horizon=21,lag=10
- id: rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: ${ 'none' if rate else 'part' }
- id: emit
  label: Output
  dtype: enum
  options: [fitted, residual, state]
  option_labels: [Fitted, Residual, States]
- id: state_count
  label: States
  dtype: int
  default: '2'
  hide: ${ 'none' if emit == 'state' else 'all' }
- id: sd
  label: Deviations
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: inputs
  label: Second Input Length
  dtype: int
  default: '0'
  hide: part
- id: inputs_type
  label: Second Input Type
  dtype: enum
  options: [float32, complex64, float64, complex128]
  option_labels: [Float, Complex, Float 64, Complex 128]
  option_attributes:
    port: [float, complex, f64, fc64]
  hide: ${ 'part' if inputs else 'all' }

inputs:
- label: in
  domain: stream
  dtype: ${ type.port }
  vlen: ${ vlen }
- label: u
  domain: stream
  dtype: ${ inputs_type.port }
  vlen: ${ max(inputs, 1) }
  hide: ${ not inputs }
- id: retune
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: ${ type.real if emit == 'state' else type.port }
  vlen: ${ state_count if emit == 'state' else vlen }
- label: sd
  domain: stream
  dtype: ${ type.real }
  vlen: ${ state_count if emit == 'state' else vlen * int(type.parts) }
  hide: ${ not sd }

asserts:
- ${ vlen > 0 }
- ${ state_count > 0 }
- ${ inputs >= 0 }
- ${ rate >= 0 }
- ${ not (sd and emit == 'residual') }
- ${ isinstance(added_models, (list, tuple)) }

templates:
  imports: import recede.gnuradio
  make: |-
    recede.gnuradio.Estimator(
        [${model}, *${added_models}],
        ${estimator},
        dtype='${type}',
        vlen=${vlen},
        rate=${rate},
        emit='${emit}',
        sd=${sd},
        states=${state_count},
        inputs=${inputs},
        inputs_dtype='${inputs_type}')
  callbacks:
  - self.${id}.retune(**{'model':[${model}, *${added_models}], 'estimator':${estimator}, 'rate':${rate}})

documentation: |-
  Runs any estimator of recede. Item k out is the estimate of item k in, at any lag, and has its tags.

  Model, Estimator: as on recede's command line, inline or the path of a file. Leave Model empty for lms, nlms and rls. To use a variable, write 'kalman:lag=%d' % lag, and not an f-string.
  Added Models: a list of more models, as strings. The model is then their sum.
  Sample Rate: for a continuous model. With 0 the model keeps its own step.
  States: the length of the output vector.
  Second Input: the control inputs, or the reference of lms, nlms or rls.

  The port retune takes text such as R=0.1 or horizon=40, a dict, or a pair of a key and a value.

file_format: 1
