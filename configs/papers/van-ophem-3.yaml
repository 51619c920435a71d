# Van Ophem and Berkhoff, figure 3: growing memory against the mixed window.
# Options for `ancd sweep`:
#   --vary 'controller={algorithm: rls, taps: 250, band: full},{restart: keep, taps: 250, band: full},{taps: 250, band: full}'
#   --repeat 20
version: 1
duration: 20

simulation: {snr_db: 30}
noise: {kind: white, level: 0.1}
safety: {output_limit: 1000, on_divergence: ignore} # the paper has neither limiter nor guard
controller: {algorithm: mixed-rls, taps: 250, window: 6000, band: full}

schedule:
  - {at: 10, do: shift-reference, samples: 3}
