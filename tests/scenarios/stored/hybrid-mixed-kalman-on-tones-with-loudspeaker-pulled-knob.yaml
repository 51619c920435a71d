config:
  rate: 2000
  duration: 9
  simulation:
    duct:
      length: 6.79
      reflection: [-0.68, 0.5]
      latency: 0.002
      speakers: [5.99, 5.54]
      error_mics: [6.74, 6.44]
      reference_mics: [0.68, 0.98]
      virtual_mics: []
    snr_db: 40
    fan: false
    seed: 217
    loudspeaker: {resonance: 60, rated_drive: 0.25}
  noise:
    frequencies: [234, 398]
    level: 0.003
  controller: {structure: hybrid, algorithm: mixed-kalman, taps: 16}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 4.12, do: unplug, channel: control_2}
  - {at: 4.35, do: amplifier, gain_db: 5.62}
  - {at: 5.12, do: plug, channel: control_2}
