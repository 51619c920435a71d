rate: 500
duration: 6
simulation:
  duct: {length: 6, speakers: [5.2], error_mics: [5.95], reference_mics: [0.6], reflection: [0.4, -0.3]}
  snr_db: 40
  fan: true
noise: {kind: fan, level: 0.03}
model: model.npz
schedule: [{at: 2.5, do: talk, level_db: -20, over: 0.5}]
