config:
  rate: 3000
  duration: 11
  simulation:
    duct:
      length: 5.57
      reflection: [-0.55, -0.68]
      latency: 0.0005
      speakers: [4.68, 4.23]
      error_mics: [5.52, 5.22]
      reference_mics: [0.56]
      virtual_mics: []
    snr_db: 20
    fan: false
    seed: 93
    turbulence_db: -9
  noise: {kind: fan, level: 0.01}
  controller: {structure: feedforward, taps: 100}
  model: exact
  schedule:
  - {at: 1.8, do: talk, level_db: 4.81, over: 2}
  - {at: 1.95, do: shift-reference, samples: 4}
  - {at: 3.34, do: amplifier, gain_db: -11.36, over: 0}
  - {at: 4.21, do: unplug, channel: control_2}
  - {at: 4.41, do: plug, channel: control_2}
commands:
- - 5.75
  - {identification.follow: true}
