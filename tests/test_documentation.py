import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import figures
import h5py
import nbformat
import numpy as np
import pytest
import settings_page
from figures import blocks
from nbclient import NotebookClient
from PIL import Image
from support import ROOT, SMALL, cli, execute, mpirun, write_parameters

import mpifvd

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL, DEVELOPMENT = ROOT / "docs/tutorial.md", ROOT / "docs/development.md"
EXAMPLES = ROOT / "examples"


def python(*arguments, **options):
    return execute([sys.executable, *arguments], check=True, **options).stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page) and page not in (TUTORIAL, DEVELOPMENT)],
    ids=lambda page: page.name,
)
def test_a_pages_python_examples_print_numbers_and_what_their_comments_promise(page):
    script = "\n".join(blocks(page))
    printed = python("-c", script)
    assert printed
    assert not re.search(r"\b(nan|inf|None)\b|\[\]", printed)
    assert set(re.findall(r"print\(.*\)  # (.*)", script)) <= set(printed.splitlines())


@pytest.mark.slow
def test_the_tutorial_runs_in_its_order_and_gives_the_numbers_that_it_shows():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    folders = ["--results", ".", "--pictures", "."]
    printed = python(figures.__file__, "tutorial", *folders, env={"PATH": path})
    first, scan, theory, bath = (block.splitlines()[1:] for block in blocks(TUTORIAL, "text"))

    rates = {rate.nbar: rate for rate in mpifvd.analyse("tutorial/figures/first.h5")}
    for line in first + scan:
        nbar, _, gamma, error, warming = map(float, re.findall(r"\d[\d.]*", line))
        assert rates[nbar].gamma == pytest.approx(gamma, abs=3 * error)
        assert rates[nbar].warming == pytest.approx(warming / 100, rel=0.3)
    assert f" {theory[0].split()[-1]} " in printed

    _, hazard, error, estimate = np.loadtxt(printed.splitlines()[-2:]).T
    _, shown_hazard, _, shown_estimate = np.loadtxt(bath).T
    assert (abs(hazard - shown_hazard) < 3 * error).all()
    assert estimate == pytest.approx(shown_estimate)
    assert hazard == pytest.approx(estimate, rel=0.3)
    assert Path("tutorial/figures/report/index.html").exists()
    assert Path("tutorial.png").exists()


@pytest.mark.slow
def test_the_developers_recipes_add_a_state_an_observable_a_column_and_a_kind():
    package = Path(shutil.copytree(ROOT / "mpifvd", "mpifvd"))
    for block in blocks(DEVELOPMENT):
        heading, code = block.removeprefix("# ").split("\n", 1)
        name, _, neighbour = heading.partition(": ")
        (package / name).parent.mkdir(exist_ok=True)
        if neighbour:
            text = (package / name).read_text()
            start = text.rindex("\n", 0, text.index(neighbour)) + 1
            code = text[:start] + code + text[start:]
        (package / name).write_text(code)
    settings = SMALL | {"initial.nbar": 8, "ensemble.shared_noise": True}
    added = {"output.energy": True, "initial.state": ["vacuum", "loud"], "first.tries": 3}
    done = cli(write_parameters(Path("p.toml"), settings | added))
    assert "6 of 6 tries to run" in done.stderr
    with h5py.File("p.h5") as file:
        usual, loud = (1 + file[f"ensembles/00{i}/cos_phase"][:, 0] for i in (0, 1))
        assert loud == pytest.approx(2 * usual, rel=0.3)
        assert file["rates"]["shortest"][0] == min(file["ensembles/000/decay_time"])

    simulation = mpifvd.Simulation(settings)
    simulation.draw(1)
    simulation.advance(2.0)
    with h5py.File("p.h5") as file:
        assert file["ensembles/000/energy/total"][1, 2] == pytest.approx(simulation.energy)


def test_the_manual_links_to_the_examples_that_there_are():
    linked = re.findall(r"\.\./examples/([\w.]+)\)", "".join(map(Path.read_text, PAGES)))
    assert set(linked) == {path.name for path in EXAMPLES.glob("[a-z]*.*")}


@pytest.mark.slow
def test_the_examples_narrow_bubble_collapses_and_its_instanton_grows():
    fates = [line.split()[-1] for line in python(EXAMPLES / "critical_bubble.py").splitlines()]
    assert (fates[0], fates[-1]) == ("collapses.", "grows.")


@pytest.mark.slow
@pytest.mark.ranks
def test_the_examples_correlations_fall_with_distance_and_are_printed_once():
    done = execute([*mpirun(2), sys.executable, EXAMPLES / "correlations.py"], check=True)
    table = np.loadtxt(done.stdout.splitlines()[1:], usecols=(3, 4, 5, 6))
    assert table.shape == (5, 4)
    assert (np.diff(table) < 0).all()


@pytest.mark.slow
def test_the_notebook_has_no_stored_outputs_and_draws_a_decay():
    notebook = nbformat.read(EXAMPLES / "one_trajectory.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=240).execute()
    assert notebook.cells[3].outputs[0].text.startswith("⟨cos⟩ = 0.")
    assert "image/png" in notebook.cells[-1].outputs[-1].data


def test_the_page_of_settings_follows_the_schema():
    assert settings_page.PAGE.read_text() == settings_page.page(), "run scripts/settings_page.py"


def test_every_picture_is_shown_and_has_a_script():
    scripted = {name for _, pictures in figures.STUDIES.values() for name in pictures}
    scripted |= {"published-survival", "error-against-cost"}
    shown = re.findall(r"figures/([\w-]+)\.png", "".join(page.read_text() for page in PAGES))
    assert {path.stem for path in ROOT.glob("docs/figures/*")} == scripted == set(shown)


@pytest.mark.slow
def test_the_figure_script_copies_a_picture_from_a_studys_report():
    size = ["--set", "ensemble.trajectories=8", "--set", "trap.radius=50"]
    figures.main(["harmonic", *size, "--results", "results", "--pictures", "pictures"])
    with Image.open("pictures/harmonic-bubbles.png") as picture:
        assert picture.height < picture.width <= figures.WIDEST


def test_the_manuals_parameter_files_are_valid():
    files = [block for page in PAGES for block in blocks(page, "toml")]
    assert files
    for text in files:
        mpifvd.load_parameters(tomllib.loads(text))


def test_the_readmes_table_lists_every_page_once():
    listed = re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text().split("\n## Manual\n")[1])
    assert sorted([*listed, "index.md"]) == [page.name for page in PAGES[1:]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_formula_holds_what_github_would_first_read_as_markdown(page):
    prose = re.sub(r"(`+).*?\1", "", page.read_text(), flags=re.DOTALL)
    formulas = re.split(r"\$+", prose)[1::2]
    assert not [formula for formula in formulas if re.search(r"\\[^\w ]|[*|<>]|[})]_", formula)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_figure_is_there(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
