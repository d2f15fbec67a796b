import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("analytic", {"numpy", "scipy"}),
        ("envs", {"numpy", "gymnasium", "distlqr.analytic"}),
        ("agents", {"numpy", "gymnasium", "torch", "stable_baselines3"}),
    ],
)
def test_imports_run_one_way(package, allowed):
    modules = set()
    for path in (ROOT / package).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level <= 1
                modules |= set() if node.level else {node.module}
    roots = {".".join(name.split(".")[: 2 if name.startswith("distlqr") else 1]) for name in modules}
    assert roots - sys.stdlib_module_names == allowed


def test_light_entry_points_do_not_load_torch():
    code = """
import sys, distlqr.analytic, distlqr.envs
from distlqr.experiments import evaluate
from distlqr.experiments.cli import app
for arguments in (["--help"], ["exact", "scalar"]):
    app(arguments, standalone_mode=False)
assert "torch" not in sys.modules and "scipy.stats" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
