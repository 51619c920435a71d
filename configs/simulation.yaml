# A simulated duct, which needs no sound card.
# Every value here is the default: `simulation:` alone would do. `ancd init --list` names other examples.
version: 1
rate: 2000                  # the controller's rate, Hz
duration: 20                # seconds, with the baseline
baseline: 1.0               # seconds of noise measured before control starts

simulation:
  duct:                     # metres from the first end
    length: 3.4
    source: 0.05
    speakers: [2.9]
    error_mics: [3.35]
    reference_mics: []      # none: the generated noise is the reference
    reflection: [0.7, -0.6]
    latency: 0.001          # seconds of converters and buffers
  # or, in place of the duct, your own measurements:
  # paths: {primary: primary.wav, secondary: {file: rig.mat, variable: S}}
  snr_db: 30                # the noise over the microphone's own
  seed: 0

noise:
  kind: band                # white | band | tones | sweep | fan | file
  band: [50, 500]
  level: 0.1                # rms

model: exact                # or identify, or a file from `ancd identify`

controller:
  algorithm: mixed-rls      # mixed-kalman | kalman | rls | filtered-rls | sliding-rls
                            # | fxlms | preconditioned-fxlms | meckf | dslms
