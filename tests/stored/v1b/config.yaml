version: 1
name: stored
rate: 500
duration: 12
baseline: 0.5
simulation:
  duct: {length: 4, speakers: [3.4], error_mics: [3.8], reference_mics: [0.3], reflection: [0.3, -0.3]}
  snr_db: 40
  fan: true
  turbulence_db: -15
noise: {kind: fan, level: 0.03}
model: model.npz
identification: {follow: true}
controller: {structure: hybrid, taps: auto, band: [45, 190], restart: auto}
record: {keep: 4}
schedule:
  - {at: 2, do: temperature, celsius: 21, over: 8}
  - {at: 3, do: noise-level, level: 0.04, over: 1}
