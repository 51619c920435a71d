# The error microphones barely hear the output.
config:
  rate: 1000
  duration: 12
  simulation:
    duct:
      length: 4.65
      reflection: [0.53, -0.71]
      latency: 0.002
      speakers: [3.78, 3.33]
      error_mics: [4.6, 4.3]
      reference_mics: [0.47]
      virtual_mics: []
    snr_db: 40
    fan: true
    seed: 2016
  noise:
    kind: fan
    frequencies: [76]
    level: 0.01
  controller: {structure: feedforward, algorithm: mixed-rls, taps: 32}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 0.88, do: amplifier, gain_db: -6.88, over: 0}
  - {at: 4.83, do: amplifier, gain_db: -7.78, over: 0}
  - {at: 5.2, do: unplug, channel: error_2}
  - {at: 10.2, do: plug, channel: error_2}
