"""The wheel holds the whole project under one name, and runs outside the checkout."""

import ast
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = {"ems_gym": "ems_gym"} | {
    name: f"ems_gym/{name}" for name in ("agents", "baselines", "benchmarks")
}


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_holds_every_file_and_runs_the_main_job(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    expected = set()
    for folder, target in FOLDERS.items():
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        files = (path for path in (source / folder).rglob("*") if path.is_file())
        expected |= {f"{target}/{path.relative_to(source / folder).as_posix()}" for path in files}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(installed)

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
    where = python("-c", "import ems_gym.benchmarks as found; print(found.__file__)", **options)
    assert Path(where.strip()).is_relative_to(installed)
    table = python(
        "-m", "ems_gym", "bench", "tiny", "--episodes", "2", "--policies", "dmexclp", **options
    )
    assert "cover bound" in table
    assert (tmp_path / "results" / "report.html").exists()


def test_importing_the_package_and_making_an_environment_load_nothing_heavy():
    code = """
import sys, gymnasium, ems_gym
print(*sorted({"numba", "torch", "pandas", "matplotlib"} & set(sys.modules)), "|")
gymnasium.make("ems_gym/Redeploy-v0").reset(seed=0)
print(*sorted({"torch", "pandas", "matplotlib", "highspy"} & set(sys.modules)))
"""
    assert python("-c", code).split() == ["|"]


def test_every_library_that_is_imported_is_declared():
    def plain(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [some for name, some in project["optional-dependencies"].items() if name != "dev"]
    declared = {plain(one) for some in (project["dependencies"], *extras) for one in some}
    declared.add("distributed")  # as dask[distributed]
    imported = set()
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [n.name for n in node.names]
                imported |= {name.partition(".")[0] for name in names}
    providers = importlib.metadata.packages_distributions()
    libraries = imported - sys.stdlib_module_names - {"ems_gym"}
    assert "llvmlite" in libraries
    assert [n for n in libraries if not declared & set(map(plain, providers.get(n, [n])))] == []
