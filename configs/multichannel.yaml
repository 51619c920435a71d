# Two loudspeakers and two microphones in a simulated duct, where one loudspeaker cannot serve both.
# On a card, give lists: channels: {error: [1, 2], control: [2, 3], noise: 1}
version: 1
duration: 30

simulation:
  duct: {speakers: [1.5, 1.8], error_mics: [1.2, 3.35]}

noise: {level: 0.05}        # these two work against each other, and need three times that
controller: {algorithm: mixed-rls}          # also mixed-kalman, rls, kalman and fxlms
