"""Which columns of a table of steps hold what, from their names."""

import re
from collections.abc import Sequence

_STATE = "(?:observations?|obs|states?|s)"
_ACTION = "(?:actions?|act|a)"
# These may have several columns, as obs_0 and obs_1 or obs_x and obs_y. The first that fits a name takes it.
_VECTORS = {
    "next_observations": f"(?:next|new)_?{_STATE}|{_STATE}_?next",
    "next_actions": f"next_?{_ACTION}|{_ACTION}_?next",
    "observations": _STATE,
    "actions": _ACTION,
}
_SCALARS = {
    "rewards": "rewards?|rews?|r",
    "costs": "costs?",
    "terminated": "(?:is_)?(?:terminateds?|terminals?|terminations?)",
    "truncated": "(?:is_|timelimit_)?(?:truncateds?|truncations?|time_?outs?)",
    "dones": "dones?",
    "environment": "env(?:_?(?:id|index|idx))?",
    "episode": "(?:episodes?|eps?|trajectory|traj)(?:_?(?:id|index|idx|number))?",
    "step": "(?:time_?)?steps?|t",
}
FLAGS = ("terminated", "truncated", "dones")
LABELS = ("environment", "episode")


def roles(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each role's columns. Case and punctuation do not matter, and other columns are left out."""
    plain = [re.sub(r"[\W_]+", "_", name.lower()).strip("_") for name in names]
    found: dict[str, dict[int, str]] = {}
    for position, name in enumerate(plain):
        scalars = ((role, "") for role, pattern in _SCALARS.items() if re.fullmatch(pattern, name))
        fits = {role: re.fullmatch(rf"(?:{pattern})(?:_?(\d+)|_(.+))?", name) for role, pattern in _VECTORS.items()}
        vectors = ((role, fit[1] or fit[2] or "") for role, fit in fits.items() if fit)
        if match := next(scalars, None) or next(vectors, None):
            role, suffix = match
            if suffix in found.setdefault(role, {}).values():
                raise ValueError(f"the column {names[position]!r} repeats an earlier one; keep one of them")
            found[role][position] = suffix
    return {role: _parts(suffixes) for role, suffixes in found.items()}


def _parts(suffixes: dict[int, str]) -> list[int]:
    """Numbered columns come in the order of their numbers. Beside them, one such as action_prob is no part."""
    numbers = {position: int(suffix or -1) for position, suffix in suffixes.items() if suffix.isdigit() or not suffix}
    return sorted(numbers, key=numbers.__getitem__) or list(suffixes)
