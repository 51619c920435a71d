"""Run and sweep folders, the log, and the scoring of what they hold."""
