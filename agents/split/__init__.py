"""Our own method, which learns a cost's mean first and then the law around that mean.

`critic/` applies it to stored transitions, `agent/` to control, and `head.py` is a head in the same spirit.
"""
