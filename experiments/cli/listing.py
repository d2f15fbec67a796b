"""`distlqr list`: every name that the commands take."""

from distlqr.analytic import preset
from distlqr.analytic.noise import NOISE_SUMMARIES
from distlqr.analytic.problem import PRESET_SUMMARIES
from distlqr.envs.risk_tasks import TASKS
from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.output.terminal import say
from distlqr.experiments.registry import ALGORITHMS, CRITICS


def show_names() -> None:
    sections = {
        "Presets (PROBLEM)": {name: f"{text}; {_sizes(name)}" for name, text in PRESET_SUMMARIES.items()},
        "Risk tasks (PROBLEM of train)": {name: str(each.__doc__).partition(".")[0] for name, each in TASKS.items()},
        "Noises (--noise)": NOISE_SUMMARIES,
        "Critics (--critic)": {name: entry.summary for name, entry in CRITICS.items()},
        "Controls, built from the truth (--critic)": {name: entry.summary for name, entry in CONTROLS.items()},
        "Algorithms (--algo)": {name: entry.summary for name, entry in ALGORITHMS.items()},
    }
    width = max(len(name) for names in sections.values() for name in names)
    blocks = [
        "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in names.items())])
        for title, names in sections.items()
    ]
    say("\n\n".join(blocks))


def _sizes(name: str) -> str:
    problem = preset(name)
    return f"n = {problem.state_dim}, m = {problem.action_dim}, gamma {problem.gamma}"
