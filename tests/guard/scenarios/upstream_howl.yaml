# The knob goes up by 11 dB, and two loudspeakers howl into the reference microphone.
config:
  rate: 3000
  duration: 9
  simulation:
    duct:
      length: 3.83
      reflection: [-0.66, -0.57]
      latency: 0.002
      speakers: [3.2, 2.75]
      error_mics: [3.78, 3.48]
      reference_mics: [0.38]
      virtual_mics: []
    snr_db: 50
    fan: true
    seed: 66
    turbulence_db: -9
  noise: {kind: fan, level: 0.1}
  controller: {structure: feedforward, algorithm: mixed-kalman, taps: 32}
  model: exact
  schedule:
  - {at: 4.12, do: amplifier, gain_db: 11.16, over: 1}
