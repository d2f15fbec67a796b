"""Check a trained critic where no truth is known: on the user's own environment, or on logged episodes."""
