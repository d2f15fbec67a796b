"""The tasks on which critics are developed and tuned. None is an exam task, and their names start with `dev-`."""
