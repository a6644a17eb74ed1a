import ast
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, SMALL, execute, need, write_parameters

LAYERS = [
    "parameters",
    "physics",
    "laboratory",
    "solver",
    "simulation",
    "tables",
    "semiclassical",
    "analysis",
    "inputs",
    "store",
    "kinds",
    "results",
    "study",
    "convergence",
    "ranks",
    "report",
    "cli",
]
OWNERS = {
    "pyfftw": ["solver"],
    "numba": ["solver"],
    "h5py": ["inputs", "store"],
    "mpi4py": ["ranks"],
    "matplotlib": ["report"],
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_above_it(layer):
    for path in (ROOT / "mpifvd" / layer).rglob("*.py"):
        for package, *rest in imports(path):
            assert layer in OWNERS.get(package, [layer]), path
            assert package != "mpifvd" or rest, f"{path} imports the package's __init__"
            if package == "mpifvd" and rest and rest[0] in LAYERS:
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), path


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(route, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "mpifvd", source / "mpifvd", ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        execute([sys.executable, "-m", "build", "--outdir", "dist", source], check=True)
        (package,) = Path("dist").glob("*.whl")
    else:
        git = [need(shutil.which("git"), "git"), "-c", "user.name=t", "-c", "user.email=t@t.test"]
        for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            execute([*git, *words], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", package]
    execute(pip, check=True)
    shipped = {p.relative_to(source) for p in (source / "mpifvd").rglob("*") if p.is_file()}
    assert all((tmp_path / "site" / name).exists() for name in shipped)

    write_parameters(Path("p.toml"), SMALL)
    environment = {"PYTHONPATH": str(tmp_path / "site")}
    where = execute(
        [sys.executable, "-c", "import mpifvd; print(mpifvd.__file__)"], env=environment
    )
    assert where.stdout.startswith(str(tmp_path / "site"))
    done = execute([sys.executable, "site/bin/mpifvd", "p.toml"], env=environment)
    assert done.returncode == 0, done.stderr
    assert Path("p.rates.csv").exists()
