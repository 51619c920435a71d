# Van Ophem and Berkhoff, figure 4: mixed against sliding windows, with restarts from zero weights.
# Options for `ancd sweep`:
#   --vary controller.algorithm=mixed-rls,sliding-rls
#   --vary controller.window=1000,2000,3000,6000
#   --repeat 200
version: 1
duration: 20

simulation: {snr_db: 30}
noise: {kind: white, level: 0.1}
safety: {output_limit: 1000, on_divergence: ignore} # the paper has neither limiter nor guard

# A mixed window matches a sliding one of half its length.
# With delta given, the sliding window fits from zero too.
controller: {algorithm: mixed-rls, taps: 250, window: 6000, restart: zero, delta: 30, band: full}

schedule:
  - {at: 10, do: shift-reference, samples: 3}
