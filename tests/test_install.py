import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_an_installed_copy_is_complete(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "dist", "*.egg-info"))
    install = ["pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, "."]
    subprocess.run([sys.executable, "-m", *install], cwd=source, check=True, capture_output=True)
    for package in ("analytic", "envs", "agents", "experiments"):
        expected = {path.name for path in (ROOT / package).iterdir() if path.is_file()}
        assert {path.name for path in (site / "distlqr" / package).iterdir() if path.is_file()} == expected
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    found = subprocess.check_output([sys.executable, "-c", "import distlqr.envs as e; print(e.__file__)"], **options)
    assert found.startswith(str(site))
    assert '"cvar95"' in subprocess.check_output([site / "bin" / "distlqr", "exact", "scalar", "--json"], **options)
