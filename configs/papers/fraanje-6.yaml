# Fraanje et al., figure 6: Kalman, RLS and both kinds of FxLMS from a cold start.
# Options for `ancd sweep`:
#   --vary controller.algorithm=kalman,rls,fxlms,preconditioned-fxlms
#   --repeat 50
version: 1
rate: 1000
baseline: 1.0               # control starts after 1000 samples
duration: 6

simulation: {snr_db: 30}
noise: {kind: white, level: 0.2}                    # which makes the microphone's noise the paper's R
safety: {output_limit: 1000, on_divergence: ignore} # the paper has neither limiter nor guard

controller:
  band: full
  algorithm: kalman
  taps: 150
  delta: 1.0e-3
  measurement_noise: 2.1e-5
  state_noise: 2.0e-3
  step_size: 0.05
