version: 1
name: stored
rate: 500
duration: 12.0
baseline: 0.5
simulation:
  duct:
    length: 4.0
    source: 0.05
    speakers: [3.4]
    error_mics: [3.8]
    reference_mics: [0.3]
    virtual_mics: []
    reflection: [0.3, -0.3]
    celsius: 20
    latency: 0.001
  paths: null
  snr_db: 40.0
  turbulence_db: -15.0
  stray_tone: null
  seed: 0
  fan: true
  model_delay: 0
noise:
  kind: fan
  level: 0.03
  band: null
  frequencies: []
  period: 20
  file: null
model: ../model.npz
identification: {level: null, longest: 60, follow: true}
controller:
  algorithm: mixed-rls
  taps: auto
  band: [45.0, 190.0]
  structure: hybrid
  delta: null
  window: null
  restart: auto
virtual_sensing: null
safety: {output_limit: 0.9, on_divergence: recover}
record: {keep: 4.0}
schedule:
- {at: 2.0, do: temperature, samples: null, celsius: 21.0, level: null, over: 8.0}
- {at: 3.0, do: noise-level, samples: null, celsius: null, level: 0.04, over: 1.0}
