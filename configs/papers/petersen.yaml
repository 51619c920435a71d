# Petersen et al.: quiet at a virtual point 10 cm from the microphone.
# Options for `ancd sweep`:
#   --vary virtual_sensing.method=kalman,remote-microphone,virtual-microphone,lms-weights
#   --repeat 5
#
# The microphone at that point calibrates the sensor and scores the run. Control never hears it.
version: 1
rate: 1600
duration: 30

simulation:
  duct:
    length: 4.83
    source: 4.73
    speakers: [0.1]
    error_mics: [1.475]
    virtual_mics: [1.575]
    reflection: [0.9, 0.9]
  snr_db: 40

noise: {kind: band, band: [50, 500], level: 0.1}
model: identify             # or the file from `ancd identify`
identification: {follow: false}
virtual_sensing: {method: kalman, order: 48}        # | virtual-microphone | remote-microphone | lms-weights
controller: {algorithm: mixed-rls, taps: 450, band: full}
