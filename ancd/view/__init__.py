"""The live page: a process of its own, and a client of the control socket."""
