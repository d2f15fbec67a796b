"""How bad a policy can get: figures of its return, each with an interval."""
