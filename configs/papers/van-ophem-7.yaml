# Van Ophem and Berkhoff, figure 7: their rig's experiment, with a measured model.
# Options for `ancd sweep`:
#   --vary controller.window=2000,6000,12000
#   --repeat 20
version: 1
duration: 20
baseline: 5

simulation: {snr_db: 30}
noise: {kind: white, level: 0.1}
safety: {output_limit: 1000, on_divergence: ignore} # the paper has neither limiter nor guard
model: identify
controller: {algorithm: mixed-rls, taps: 250, window: 6000, restart: keep, band: full}

schedule:
  - {at: 10, do: shift-reference, samples: 3}
