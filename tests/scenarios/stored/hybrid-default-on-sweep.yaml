config:
  rate: 2000
  duration: 13
  simulation:
    duct:
      length: 6.5
      reflection: [-0.78, -0.51]
      latency: 0.002
      speakers: [5.82]
      error_mics: [6.45]
      reference_mics: [0.65]
      virtual_mics: []
    snr_db: 40
    fan: false
    seed: 1986
    model_delay: 2
  noise:
    kind: sweep
    band: [80, 250]
    period: 40
    level: 0.01
  controller:
    structure: hybrid
    band: [60, 200]
  model: exact
  safety: {on_divergence: stop, output_limit: 0.2}
  schedule: []
