# Feedback control of a simulated fan's tones: one microphone and one loudspeaker are the whole rig.
# On a card that is the default for such a rig: channels: {error: 1, control: 1}
version: 1
duration: 30

simulation: {snr_db: 40, fan: true}
noise: {kind: fan, level: 0.03}
model: identify
controller: {structure: feedback}
