"""Policy evaluation: finding a learner by name, `bench`, `export` and `score`."""
