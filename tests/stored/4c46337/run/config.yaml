version: 1
name: config
rate: 500
duration: 6.0
baseline: 1.0
simulation:
  duct:
    length: 6.0
    source: 0.05
    speakers: [5.2]
    error_mics: [5.95]
    reference_mics: [0.6]
    virtual_mics: []
    reflection: [0.4, -0.3]
    celsius: 20
    latency: 0.001
  paths: null
  replay: null
  recording: null
  snr_db: 40.0
  turbulence_db: null
  stray_tone: null
  loudspeaker: null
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
controller: {algorithm: mixed-rls, taps: auto, band: auto, structure: feedforward, start_from: null, delta: null,
  window: null, restart: auto}
virtual_sensing: null
safety: {output_limit: 0.9, on_divergence: recover}
record: {keep: 600, old_runs_mb: 2000}
schedule:
- {at: 2.5, do: talk, samples: null, celsius: null, level: null, over: 0.5, gain_db: null, level_db: -20.0, channel: null}
