# The knob goes up by 12 dB, and the loudspeaker howls into the reference within a few round trips.
config:
  rate: 2000
  duration: 4
  simulation:
    duct: {length: 6, reference_mics: [0.6], speakers: [5.2], error_mics: [5.95]}
    snr_db: 40
    fan: true
  noise: {level: 0.01}
  controller: {taps: 200}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 2.5, do: amplifier, gain_db: 12}
