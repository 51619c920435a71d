"""One run: its states, its timeline, reloading, and the advisers."""
