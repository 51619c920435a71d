# In the full band, hybrid control winds up at 4 Hz, which the loudspeaker barely radiates.
config:
  rate: 2000
  duration: 4
  simulation:
    duct: {length: 7.68, reflection: [-0.41, 0.42], latency: 0.001, speakers: [7.07], error_mics: [7.63], reference_mics: [0.77]}
    snr_db: 30
    fan: true
    seed: 100024
    turbulence_db: -10
  noise: {kind: white, level: 0.01}
  controller: {structure: hybrid, algorithm: mixed-kalman, band: full}
  model: identify
