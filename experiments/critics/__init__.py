"""Policy evaluation: finding a learner by name, running its trials, `bench`, `export` and `score`."""
