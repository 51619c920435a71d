# A simulated duct of 400 x 300 mm with a flow, in which three loudspeakers cancel three modes.
# Its modes cut on at 429, 572 and 715 Hz, so three channels serve up to 715 Hz, and one only up to 429.
version: 1
duration: 30

simulation:
  duct:
    length: 6
    width: 0.4
    height: 0.3
    flow: 8                 # m/s
    # Along, across and up, in metres. Three corners tell the three modes apart.
    speakers: [[3.5, 0, 0], [3.5, 0.4, 0], [3.5, 0, 0.3]]
    error_mics: [[5, 0, 0], [5, 0.4, 0], [5, 0, 0.3]]

noise: {band: [50, 620], level: 0.03}
