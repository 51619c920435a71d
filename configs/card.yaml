# A sound card that plays both the noise and the anti-noise.
# Turn the amplifier down before the first run. `ancd devices` lists the cards.
version: 1

audio:
  # device: Scarlett        # part of the hardware's name; the system's default is a slow mixer
  sample_rate: 48000
  block: 48                 # frames a callback
  channels:                 # numbered from 1, as on the card
    error: 1                # input: the microphone where it should get quiet
    noise: 1                # output: the loudspeaker that makes the noise
    control: 2              # output: the loudspeaker that cancels it

noise: {kind: band, band: [50, 500], level: 0.1}    # level is rms; full scale is 1

model: identify             # measure at the start; or a file from `ancd identify`
controller: {algorithm: mixed-rls}
safety:
  output_limit: 0.9
  on_divergence: recover    # | mute | stop
record: {keep: 600}         # seconds of signals kept
# duration: 60              # absent: until Ctrl-C
