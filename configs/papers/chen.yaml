# Chen et al.: MECKF against DSLMS on a tone, over the phase of the path.
# Options for `ancd sweep`:
#   --vary controller.algorithm=meckf,dslms
#   --vary simulation.duct.latency=0.004,0.00425,0.0045,0.00475,0.005,0.00525,0.0055,0.00575,0.006
#   --repeat 5
version: 1
duration: 20

simulation:
  duct:
    speakers: [3.19]
    latency: 0.004          # the phase at 250 Hz is then 0; each 0.00025 s more turns it by 22.5 degrees
  snr_db: 40
noise: {kind: tones, frequencies: [250], level: 0.05}
controller: {algorithm: meckf, band: full}
