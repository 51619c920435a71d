# A study for a paper: each algorithm left to itself on coloured noise, with a sudden change halfway.
version: 1
duration: 12
baseline: 0.5
supervise: false            # no guard, following, halved steps or longer filter; a run may diverge

simulation: {snr_db: 40}    # add model_phase_deg: 60 for a wrong model

noise: {kind: band, level: 0.1}     # or, for impulses: {kind: alpha-stable, alpha: 1.7, level: 0.01}

safety: {output_limit: 1000}        # so that the limiter never helps

controller: {taps: 250, band: full}

schedule:
  - {at: 6, do: shift-reference, samples: 2}
