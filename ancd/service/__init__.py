"""A run as a process: signals, the control socket and systemd."""
