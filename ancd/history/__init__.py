"""What a rig did over weeks and across restarts: one SQLite file beside its runs."""
