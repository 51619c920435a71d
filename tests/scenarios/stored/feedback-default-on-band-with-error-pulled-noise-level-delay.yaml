config:
  rate: 2000
  duration: 18
  simulation:
    duct:
      length: 7.37
      reflection: [0.49, 0.6]
      latency: 0.002
      speakers: [6.61]
      error_mics: [7.32]
      reference_mics: [0.74]
      virtual_mics: []
    snr_db: 50
    fan: false
    seed: 1808
    loudspeaker: {resonance: 89, rated_drive: 0.05}
  noise:
    kind: band
    band: [80, 300]
    level: 0.01
  controller: {structure: feedback}
  model: identify
  schedule:
  - {at: 5.95, do: unplug, channel: error_1}
  - {at: 6.15, do: plug, channel: error_1}
  - {at: 13.6, do: noise-level, level: 0.0, over: 0}
  - {at: 14.49, do: unplug, channel: error_1}
  - {at: 17.49, do: plug, channel: error_1}
  - {at: 15.51, do: delay, samples: 8}
commands:
- - 6.44
  - {controller.algorithm: rls}
- - 7.96
  - {controller.taps: 120}
- - 8.41
  - {controller.algorithm: mixed-rls}
