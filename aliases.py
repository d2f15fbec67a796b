"""Names that earlier releases used, and what they are now. Programs, pickles and saved models refer to them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A module that became a folder of the same name needs no entry: the folder lists its names. A folder's entry also
# covers the modules in it.
MODULES = {
    "distlqr.agents.errors": "distlqr.agents.core.errors",
    "distlqr.agents.heads.split": "distlqr.agents.split.head",
    "distlqr.agents.network": "distlqr.agents.heads.network",
    "distlqr.agents.risk": "distlqr.agents.core.risk",
    "distlqr.agents.scaling": "distlqr.agents.core.scaling",
    "distlqr.agents.split.agent.tracking": "distlqr.agents.split.mean",
    "distlqr.agents.split.learner": "distlqr.agents.split.released",
    "distlqr.agents.split.shape": "distlqr.agents.split.released",
    "distlqr.agents.split.steps": "distlqr.agents.split.units",
    "distlqr.agents.split_agent": "distlqr.agents.split.agent",
    "distlqr.agents.split_agent.exploration": "distlqr.agents.online.exploration",
    "distlqr.agents.target_length": "distlqr.agents.offline.target_length",
    "distlqr.agents.td_critic": "distlqr.agents.offline.td_critic",
    "distlqr.agents.transitions": "distlqr.agents.core.transitions",
    "distlqr.analytic.bounds.density": "distlqr.analytic.bounds.theorems",
    "distlqr.analytic.budgets": "distlqr.analytic.bounds.budgets",
    "distlqr.analytic.chain": "distlqr.analytic.law.chain",
    "distlqr.analytic.closed_loop": "distlqr.analytic.problem.closed_loop",
    "distlqr.analytic.finite.discrete_law": "distlqr.analytic.atoms",
    "distlqr.analytic.gaussian_law": "distlqr.analytic.law.gaussian",
    "distlqr.analytic.generating_function": "distlqr.analytic.law.gaussian.generating_function",
    "distlqr.analytic.inversion": "distlqr.analytic.law.gaussian.inversion",
    "distlqr.analytic.moments": "distlqr.analytic.noise.moments",
    "distlqr.analytic.noise_families": "distlqr.analytic.noise",
    "distlqr.analytic.presets": "distlqr.analytic.problem.presets",
    "distlqr.analytic.problem_file": "distlqr.analytic.files.problem_file",
    "distlqr.analytic.tabulated_law": "distlqr.analytic.law.tabulated",
    "distlqr.experiments.agent_scores": "distlqr.experiments.control.agent_scores",
    "distlqr.experiments.algorithms": "distlqr.experiments.control.algorithms",
    "distlqr.experiments.callback": "distlqr.experiments.control.callback",
    "distlqr.experiments.control.agent_view": "distlqr.experiments.predictors.agent_view",
    "distlqr.experiments.evaluation.task": "distlqr.experiments.tasks.linear",
    "distlqr.experiments.exams.standings": "distlqr.experiments.output.standing",
    "distlqr.experiments.output.report": "distlqr.experiments.output.leaderboard",
    "distlqr.experiments.sweep.exam": "distlqr.experiments.exams",
    "distlqr.experiments.sweep.exam.diagnosis": "distlqr.experiments.evaluation.findings",
    "distlqr.experiments.sweep.exam.standings": "distlqr.experiments.output.standing",
    "distlqr.experiments.sweep.exam.tasks": "distlqr.experiments.exams.definition",
    "distlqr.experiments.sweep.exam.symptoms": "distlqr.experiments.evaluation.symptoms",
}
ATTRIBUTES = {
    "_dynamics": "dynamics",
    "_gaussian": "is_gaussian",
    "_rows": "rows",
    "_uniforms": "uniforms_per_draw",
}


class ReadsOldPickles:
    """A base for the classes that had one of `ATTRIBUTES`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({ATTRIBUTES.get(name, name): value for name, value in state.items()})


class _OldModules(Loader):
    """Imports an old module as the very module that took its place, and only when it is asked for."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES or name.rpartition(".")[0] in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        folder, _, file = module.__name__.rpartition(".")
        sys.modules[module.__name__] = import_module(MODULES.get(module.__name__) or f"{MODULES[folder]}.{file}")


def keep_old_modules_importable() -> None:
    sys.meta_path.insert(0, _OldModules())  # or the files of a moved folder would be loaded a second time
