"""Other people's files, as paths and recordings."""
