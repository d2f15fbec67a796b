"""A grid of problems, critics and seeds, read from a file."""
