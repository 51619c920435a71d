config:
  rate: 2000
  duration: 18
  simulation:
    duct:
      length: 5.28
      reflection: [-0.32, 0.66]
      latency: 0.0005
      speakers: [4.63, 4.18]
      error_mics: [5.23, 4.93]
      reference_mics: [0.53]
      virtual_mics: []
    snr_db: 40
    fan: true
    seed: 1321
  noise:
    frequencies: [288]
    level: 0.003
  controller: {structure: hybrid, taps: 16}
  model: exact
  identification: {follow: true}
  safety: {on_divergence: mute, output_limit: 0.2}
  schedule:
  - {at: 9.62, do: delay, samples: 7}
