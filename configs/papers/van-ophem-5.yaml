# Van Ophem and Berkhoff, figure 5: mixed against sliding windows, with restarts that keep the weights.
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
# With delta automatic, the sliding window's filters start from the old weights too.
controller: {algorithm: mixed-rls, taps: 250, window: 6000, restart: keep, band: full}

schedule:
  - {at: 10, do: shift-reference, samples: 3}
