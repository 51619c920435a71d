config:
  rate: 2000
  duration: 11
  simulation:
    duct:
      length: 7.84
      reflection: [-0.73, 0.57]
      latency: 0.0005
      speakers: [7.24]
      error_mics: [7.79]
      reference_mics: [0.78]
      virtual_mics: []
    snr_db: 20
    fan: true
    seed: 70
    turbulence_db: 0
  noise: {kind: fan, level: 0.003}
  controller:
    structure: feedforward
    algorithm: sliding-rls
    taps: 32
    band: [80, 300]
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 0.9, do: unplug, channel: error_1}
  - {at: 1.9, do: plug, channel: error_1}
  - {at: 3.33, do: unplug, channel: reference_1}
  - {at: 6.33, do: plug, channel: reference_1}
  - {at: 6.91, do: unplug, channel: error_1}
