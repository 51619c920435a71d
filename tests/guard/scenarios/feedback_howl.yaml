# The error microphone of feedback control is pulled.
config:
  rate: 2000
  duration: 5
  simulation:
    duct: {length: 4.7, reflection: [0.87, -0.4], latency: 0.0005, speakers: [3.98], error_mics: [4.65]}
    snr_db: 50
  noise: {kind: band, band: [80, 300], level: 0.01}
  controller: {structure: feedback, taps: 32}
  model: exact
  schedule:
  - {at: 3.3, do: unplug, channel: error_1}
