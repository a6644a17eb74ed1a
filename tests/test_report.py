"""The page, made by the real command from awkward results, and read in a real browser."""

import hashlib
import pkgutil
import re
import shutil
import warnings
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from support import SMALL, need

import mpifvd
from mpifvd.cli.main import main
from mpifvd.report import figures
from mpifvd.report.cells import cell, with_error
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures import rates

HOSTILE = "<img src=x onerror=alert(1)> $\\frac{$ {{7*7}} & \"é'.h5"
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
RATES = SMALL | {"initial.nbar": [3, 4, 5], "ensemble.trajectories": 64}
EVERYTHING = {
    "output.snapshots": 1,
    "output.spectra": True,
    "output.charges": True,
    "output.mean_phase": True,
}
ONE = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 1, "evolution.duration": 20}
RARE = ONE | {"rare.repeats": 1, "ensemble.trajectories": 100, "analysis.threshold": -0.6}
STUDIES = {
    "a/same.h5": RATES,
    "b/same.h5": RATES | {"initial.state": "white", "analysis.threshold": -0.5},
    HOSTILE: ONE | EVERYTHING | {"initial.nbar": 1000, "evolution.duration": 200},
    "empty.h5": SMALL | EVERYTHING | {"ensemble.trajectories": 1},
    "trap.h5": ONE | EVERYTHING | {"trap.shape": "box", "trap.size": 40},
    "plane.h5": ONE | {"lattice.length": [7, 7], "lattice.sites": [16, 16], "output.spectra": True},
    "heat.h5": SMALL | {"initial.nbar": 3, "initial.temperature": [0, 0.1]},
    "bad.h5": ONE | EVERYTHING | {"initial.file": "start.h5", "ensemble.trajectories": 2},
}


def digests(folder):
    return {name: hashlib.sha256((folder / name).read_bytes()).digest() for name in STUDIES}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    with h5py.File(folder / "start.h5", "w") as file:
        psi = np.ones((2, 2, 128), complex) * [[1], [-1]]
        psi[1] *= 1e30  # overflows
        file["psi"] = psi
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the field went to NaN")
        patch.chdir(folder)
        for name, settings in STUDIES.items():
            Path(name).parent.mkdir(exist_ok=True)
            mpifvd.run({}, settings, output=name, mpi=False)
    with h5py.File(folder / "empty.h5", "r+") as file:
        for group in file["ensembles"].values():
            group["done"][0] = 0
    return folder


@pytest.fixture(scope="module")
def report(folder):
    before = digests(folder)
    paths = [str(folder / name) for name in [*STUDIES, "b/../a/same.h5"]]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        # Matplotlib 3.7 says this of a series in which no error is known, and draws it.
        warnings.filterwarnings("ignore", "Warning: converting a masked element to nan")
        assert main(["report", *paths, "--output", str(folder / "out")]) == 0
    assert digests(folder) == before
    return folder / "out"


@pytest.fixture(scope="module")
def browsed(report, tmp_path_factory):
    """The page, opened far from its figures, with what it asked for and complained of."""
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "chromium")
    alone = Path(shutil.copy(report / "index.html", tmp_path_factory.mktemp("alone")))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        page, events = browser.new_page(), []
        page.on("request", lambda r: r.url.startswith("data:") or events.append(r.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(alone.as_uri())
        yield page, events
        browser.close()


def test_the_page_needs_nothing_but_itself(browsed):
    page, events = browsed
    assert events == [page.url]
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) > 10
    assert min(widths) > 100


def test_a_hostile_file_name_stays_text(browsed):
    page, _ = browsed
    assert HOSTILE in page.locator("h2").all_inner_texts()
    assert HOSTILE in page.title()
    assert page.locator("script, [onerror]").count() == 0


def test_the_rates_come_first_and_are_those_of_the_analysis(browsed, folder):
    page, _ = browsed
    assert page.locator("h2").first.inner_text() == "Rates"
    assert page.locator("#rates h3").all_inner_texts()[: len(STUDIES)] == list(STUDIES)
    for name in ("a/same.h5", "b/same.h5"):
        cells = page.locator(f"#rates h3:text-is('{name}') + div td:nth-child(5)").all_inner_texts()
        for text, rate in zip(cells, mpifvd.analyse(folder / name), strict=True):
            shown = [float(number) for number in text.split("±")]
            assert shown == pytest.approx([rate.gamma, rate.gamma_error], abs=rate.gamma_error / 15)
    slopes = page.locator("#figure-rates + div td:first-child").all_inner_texts()
    assert slopes == ["white noise, analysis threshold = -0.5"]
    assert not any(rate.has_clear_threshold for rate in mpifvd.analyse(folder / "a/same.h5"))


def test_the_figures_tables_hold_what_the_public_calls_give(browsed, folder):
    def column(figure, heading):
        table = browsed[0].locator(f"[id^='figure-'][id$='{figure}'] + div").first
        place = table.locator("th").all_inner_texts().index(heading) + 1
        return table.locator(f"td:nth-child({place})").all_inner_texts()

    (slope,) = mpifvd.analyse(folder / "b/same.h5").slopes
    assert column("rates", "slope of ln(Γ/V) in n̄")[-1] == with_error(
        slope.slope, slope.slope_error
    )
    hazards = [ensemble.hazard() for ensemble in mpifvd.measure(folder / "a/same.h5")]
    assert column("a-same-survival", "Γ in the last bin") == [
        with_error(bins.rate[-1], bins.error[-1]) for bins in hazards
    ]
    doubled = mpifvd.analyse(folder / "a/same.h5", {"analysis.crossing_fraction": 0.02})
    assert column("a-same-sensitivity", "threshold at 2%") == [cell(r.threshold) for r in doubled]
    (quiet,) = mpifvd.measure(folder / HOSTILE)
    mass, momentum = quiet.effective_mass(), quiet.charges().momentum
    assert column("mass", "effective mass") == [with_error(mass.frequency, mass.error)]
    assert column("charges", "|ΔP| / |P|") == [with_error(momentum.overall, momentum.error)]
    band = quiet.spectrum().band(1.0)
    assert column("spectra", "power at k > 1")[0] == with_error(band.mean[0], band.error[0])


def test_the_page_says_what_is_unfinished_or_went_bad(browsed):
    page, _ = browsed
    assert page.locator(".warning").inner_text().startswith("empty.h5 is unfinished, with 0 of 2")
    assert "went to NaN in 1 of" in page.locator("#rates h3:text-is('bad.h5') + div").inner_text()


def test_every_link_leads_somewhere_and_a_phone_need_not_scroll_sideways(browsed, report):
    page, _ = browsed
    for link in page.eval_on_selector_all("a", "all => all.map(a => a.getAttribute('href'))"):
        assert page.locator(link).count() == 1 if link[0] == "#" else (report / link).is_file()
    assert page.locator("a[href*='primer'], a[href*='which-rate']").count() == 2
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_every_status_can_be_read_whole_without_scrolling(browsed, folder):
    page, _ = browsed
    page.set_viewport_size({"width": 1280, "height": 800})
    statuses = {rate.status for name in STUDIES for rate in mpifvd.analyse(folder / name)}
    shown = page.locator("#rates .status div")
    assert set(shown.all_inner_texts()) == statuses - {"ok"} != set()
    right = "getBoundingClientRect().right"
    assert shown.evaluate_all(f"all => all.every(s => s.{right} <= s.closest('.scroll').{right})")


def test_each_file_gets_the_figures_that_its_data_allow(report):
    saved = {path.stem for path in report.glob("figures/*.pdf")}
    assert saved == {path.stem for path in report.glob("figures/*.png")}
    assert saved >= {"rates", "instanton", "fluctuations", "heat-thermal", "trap-spacetime"}
    assert saved >= {"a-same-survival", "b-same-survival", "a-same-sensitivity", "plane-spectra"}
    assert {name.rpartition("-")[2] for name in saved if "onerror" in name} == {
        "spacetime",
        "spectra",
        "charges",
        "mass",
        "traces",
    }
    assert not [name for name in saved if name.startswith(("empty", "b-same-sensitivity"))]
    assert b"/Type3" not in (report / "figures/rates.pdf").read_bytes()


def test_a_scan_split_between_files_is_one_series_in_which_no_draw_counts_twice(folder):
    mpifvd.run(
        {},
        RATES | {"initial.nbar": [5, 6], "ensemble.trajectories": 80},
        output="more.h5",
        mpi=False,
    )
    paths = [folder / "a/same.h5", "more.h5"]
    pooled = mpifvd.analyse(paths)
    assert [(r.nbar, r.trajectories) for r in pooled] == [(3, 64), (4, 64), (5, 80), (6, 80)]
    (axes,) = mpifvd.plot(paths, "rates").axes
    drawn = sorted(tuple(point) for line in axes.lines[2:4] for point in line.get_xydata())
    assert drawn == [(rate.nbar, rate.gamma_per_volume) for rate in pooled]


def test_plot_offers_each_figure_that_the_page_has_and_no_other(folder, report):
    with pytest.raises(mpifvd.InputError, match="no figure 'survival'") as refusal:
        mpifvd.plot([folder / name for name in STUDIES], "survival")
    offered = str(refusal.value).partition("Choose from ")[2].removesuffix(".").split(", ")
    assert sorted(offered) == sorted(path.stem for path in report.glob("figures/*.pdf"))


@pytest.mark.parametrize("study", ["heat.h5", "trap.h5", "rare.h5"])
def test_each_figure_on_offer_can_be_had_by_its_name(folder, study):
    path = folder / study if study in STUDIES else mpifvd.run(RARE, output=study, mpi=False)
    with pytest.raises(mpifvd.InputError, match="name a figure") as refusal:
        mpifvd.plot(path)
    for name in str(refusal.value).partition("Choose from ")[2].removesuffix(".").split(", "):
        assert mpifvd.plot(path, name).axes


def test_a_plotted_figure_is_drawn_alone_and_can_be_restyled_shown_and_saved(folder, monkeypatch):
    monkeypatch.setattr(rates, "figures", None)
    first = mpifvd.measure(folder / "a/same.h5")[0]
    for name in ("survival", "same-survival"):
        figure = mpifvd.plot(folder / "a/same.h5", name)
        assert np.array_equal(figure.axes[0].lines[0].get_ydata(), first.survival)
    shown = DisplayFormatter().format(figure)[0]["image/png"]
    figure.axes[0].set_title("Mine")
    assert DisplayFormatter().format(figure)[0]["image/png"] != shown
    figure.savefig("mine.svg")
    assert "Mine" in Path("mine.svg").read_text()


@pytest.mark.parametrize(
    ("second", "output", "complaint"),
    [
        ("missing.h5", "out", "cannot be read"),
        ("mine/index.html", "out", "not an HDF5 file"),
        (None, "mine/index.html", "cannot be used"),
        (None, "mine", "is not a report"),
    ],
)
def test_bad_input_writes_nothing(folder, second, output, complaint):
    Path("mine").mkdir()
    Path("mine/index.html").write_text("my home page")
    with pytest.raises(mpifvd.InputError, match=complaint):
        mpifvd.make_report(filter(None, [folder / "heat.h5", second]), output)
    assert sorted(map(str, Path().rglob("*"))) == ["mine", "mine/index.html"]
    assert Path("mine/index.html").read_text() == "my home page"


def test_every_module_of_figures_is_on_the_page(monkeypatch):
    def stand_in(name):
        return lambda *_: [ReportFigure(name, f"Drawn by {name}.", "", Figure((1, 1)))]

    modules = {
        found.name: import_module(f"{figures.__name__}.{found.name}")
        for found in pkgutil.iter_modules(figures.__path__)
    }
    names = {name for name, module in modules.items() if hasattr(module, "figures")}
    for name in names:
        monkeypatch.setattr(modules[name], "figures", stand_in(name))
    studies = {"plain.h5": ONE, "rare.h5": RARE}
    results = [mpifvd.run(study, output=name, mpi=False) for name, study in studies.items()]
    Path("shots.csv").write_text("10,5,1")
    page = mpifvd.make_report(results, "report", measured="shots.csv").read_text()
    assert set(re.findall(r"Drawn by (\w+)", page)) == names
