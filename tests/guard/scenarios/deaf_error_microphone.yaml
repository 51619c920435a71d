# The knob goes up just as the error microphone is pulled, and the loudspeaker howls into the reference.
config:
  rate: 1000
  duration: 4
  simulation:
    duct: {length: 8, reflection: [0.7, -0.6], reference_mics: [0.8], speakers: [7.3], error_mics: [7.95]}
    snr_db: 40
    seed: 2
    fan: true
  noise: {level: 0.03}
  controller: {taps: 200}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 2.5, do: unplug, channel: error_1}
  - {at: 2.5, do: amplifier, gain_db: 8}
