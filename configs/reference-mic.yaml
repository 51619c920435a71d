# A simulated 6 m duct with a running fan, a light wind, and a reference microphone.
version: 1
duration: 40

simulation:
  duct: {length: 6, reference_mics: [0.6], speakers: [5.2], error_mics: [5.95]}
  snr_db: 40
  fan: true                 # it runs on while the rig is measured
  turbulence_db: -15        # at each microphone, over the noise; try 0

noise: {kind: fan, level: 0.03}     # a wandering blade tone and its harmonics, over band noise

model: identify             # measures the feedback path as well, and takes it out of the reference

schedule:
  - {at: 15, do: noise-level, level: 0.06, over: 2}
