config:
  rate: 2000
  duration: 13
  simulation:
    duct:
      length: 5.25
      reflection: [0.5, 0.62]
      latency: 0.0005
      speakers: [4.61]
      error_mics: [5.2]
      reference_mics: [0.53]
      virtual_mics: []
    snr_db: 40
    fan: true
    seed: 1002
    loudspeaker: {resonance: 59, rated_drive: 0.05}
    model_delay: 8
  noise:
    frequencies: [154]
    level: 0.03
  controller: {structure: feedforward, algorithm: kalman, band: full}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 2.77, do: temperature, celsius: 11, over: 0}
  - {at: 8.67, do: unplug, channel: error_1}
  - {at: 11.67, do: plug, channel: error_1}
  - {at: 11.14, do: unplug, channel: control_1}
  - {at: 11.34, do: plug, channel: control_1}
