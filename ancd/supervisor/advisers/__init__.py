"""Functions of the last seconds of signals, which may propose a change. They touch no rig."""
