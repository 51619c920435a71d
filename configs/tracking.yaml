# The tracking experiment of van Ophem and Berkhoff, on the simulated duct.
# Half-way through, the reference comes three samples late, and the filter has to find it again.
version: 1
duration: 20

simulation: {snr_db: 30}
noise: {kind: white, level: 0.1}
controller: {algorithm: mixed-rls, taps: 250, window: 6000, band: full}

schedule:
  - {at: 10, do: shift-reference, samples: 3}
