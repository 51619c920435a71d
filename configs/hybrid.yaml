# Hybrid control of a simulated duct, with a tone that the reference microphone does not hear.
# `--set controller.structure=feedforward` leaves that tone, and the report says so.
version: 1
duration: 30

simulation:
  duct: {length: 6, reference_mics: [0.6], speakers: [5.2], error_mics: [5.95]}
  snr_db: 40
  fan: true
  stray_tone: {frequency: 173, level_db: -6}

noise: {level: 0.03}
model: identify
controller: {structure: hybrid}
