"""The sound card. PortAudio and the engine run in a process of their own, which can be abandoned."""
