"""Files as people type and save them."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import mpifvd
from mpifvd.parameters.expansion import schedule_of, stepping_of
from mpifvd.parameters.reading import from_toml, to_toml
from mpifvd.study.prepare import prepare

CLEAN = """# Température: 5 µK
[lattice]
length = 500.0
sites = 1024
[initial]
nbar = [20.0]
state = "white"
temperature = 0.5
[evolution]
scheme = "blanes-moan4"
stop_above = -0.25
[ensemble]
trajectories = 1000
shared_noise = true
"""


def load(content, *overrides):
    Path("p.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return mpifvd.load_parameters("p.toml", overrides)


def test_an_empty_file_is_the_papers_system():
    settings = load("").settings()
    expected = {
        "physics.epsilon": 2.5e-3,
        "physics.lambda": 2**0.5,
        "physics.omega": 680,
        "lattice.length": 500,
        "lattice.sites": 2048,
        "initial.nbar": 35,
        "initial.cutoff": 3.217,
        "evolution.model": "averaged",
        "evolution.scheme": "strang",
        "evolution.precision": "single",
        "evolution.dt": 1 / 32,
        "ensemble.trajectories": 1024,
    }
    assert {key: settings[key] for key in expected} == expected


def test_driven_alone_means_the_papers_method():
    parameters = load('evolution.model = "driven"\noutput.snapshots = 1')
    stepping, schedule = stepping_of(parameters), schedule_of(parameters)
    assert (stepping.scheme, stepping.precision, stepping.steps_per_cycle) == (
        "yoshida8",
        "double",
        16,
    )
    assert stepping.dt == pytest.approx(5.77e-4, rel=1e-3)
    assert (
        schedule.cycles_per_sample,
        prepare(parameters).plan.observers({})["snapshots"].stride,
    ) == (108, 1080)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_gives_the_clean_result(encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[initial]", "[Initial]"),
        ("nbar", "NBar"),
        ("stop_above", "stop-above"),
        ('"white"', '" White"'),
        ('"blanes-moan4"', "'Blanes_Moan4'"),
        ("1000", "1e3"),
        ("1000", "1_000"),
        ("1000", '"1000"'),
        ("500.0", "500"),
        ("500.0", "[500]"),
        ("[20.0]", "20"),
        ("-0.25", "\u22120.25"),
        ("sites = ", "\tsites\u00a0=\u200b "),
    ],
)
def test_another_spelling_gives_the_clean_result(clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "line", "cause"),
    [
        ('"white"', "“white”", 7, "curly quotes"),
        ('"white"', "white", 7, "quotes"),
        ("0.5", "0,5", 8, "decimal point"),
        ("0.5", '"0,5"', 8, "number"),
        ("0.5", ".5", 8, "0.5"),
        ("0.5", "5.", 8, "after its decimal point"),
        ("0.5", "5d-1", 8, "exponent"),
        ("0.5", "1/2", 8, "arithmetic"),
        ("0.5", "10 nK", 8, "unit"),
        ("0.5", "1e-3 nK", 8, "unit"),
        ("1024", "128×64", 4, "[128, 64]"),
        ("sites =", "g11:", 4, "colon"),
        ("[20.0]", "[\n10,\n...,\n50]", 8, "ranges"),
        ("[20.0]", "[\n10,\n100/3]", 8, "arithmetic"),
        ("temperature = 0.5", "file = ../runs/1-5.h5", 8, "file name goes in straight quotes"),
        ("0.5", "", 8, "missing"),
        ("0.5", "0.5 ; warm", 8, "comment"),
        ("[20.0]", "10, 20", 6, "brackets"),
        ("[20.0]", "[10 20]", 6, "commas"),
        ("1000", "1,000", 13, "thousands"),
        ("true", "True", 14, "lower case"),
        ("sites =", "sites:", 4, "colon"),
        ("sites = 1024", "nbar = 3", 4, "belongs in [initial]"),
        ("[lattice]", "```toml", 2, "Markdown"),
        ("[lattice]\n", "", 2, "belongs in [lattice]"),
        ("[lattice]", "[latice]", 2, '"lattice"'),
        ("sites = 1024", "length = 3", 4, "twice"),
        ("sites = 1024", "Length = 3", 3, "twice"),
        ("temperature = 0.5", 'file = "C:\\Users\\me.h5"', 8, "with /"),
        ("temperature = 0.5", 'file = "data\\new.h5"', 8, "with /"),
    ],
)
def test_a_slip_is_reported_with_its_line_and_cause(clean, typed, line, cause):
    with pytest.raises(mpifvd.InputError) as error:
        load(CLEAN.replace(clean, typed))
    assert str(error.value).startswith(f"p.toml, line {line}:")
    assert cause in str(error.value)


RANGES = [
    *("10:10:50", "[10:10:50]"),  # TOML takes these for a time of day.
    *("1.2:0.1:1.5", "[1.2:0.1:1.5]", "1:5", "1 : 5", "collect(1:5)"),
    *("range(1, 5)", "list(range(1,5))", "np.linspace(1, 2, 5)", "numpy.arange(1., 2., .1)"),
    *("logspace(0,1,3)", "LinRange(1, 2, 5)", "range(1, stop=2, length=5)", "Range[1, 5]"),
    *("seq(1, 2, by=0.1)", "1.2..1.5", "{1..5}", "1...5", "[1.2, 1.3, ..., 1.5]", "[1, 2, …, 5]"),
    *("1-5", "[1-5]", "1.2 – 1.5", "1e-3-5e-3", "1 to 5", "from 1 to 5 step 2", "1 -> 5"),
]
ARITHMETIC = [
    *("√2", "[1.2, √2]", "π", "2π", "pi", "2.*pi", "sqrt(2)", "Sqrt[2]", "2×10⁻³", "1.2²", "½"),
    *("2·3", "3÷2", "2**0.5", "pow(2, 0.5)", "1+0.5", "2 × 0.7"),
]
CAUSES = dict.fromkeys(RANGES, "ranges are not expanded; list the values") | dict.fromkeys(
    ARITHMETIC, "arithmetic is not evaluated"
)


@pytest.mark.parametrize("typed", CAUSES)
def test_a_range_or_arithmetic_is_named_as_the_cause(typed):
    for value in (typed, f'"{typed}"', f"[1.1, '{typed}']"):
        with pytest.raises(mpifvd.InputError, match=f"line 2: .*{CAUSES[typed]}"):
            load(f"[physics]\nlambda = {value}")
        with pytest.raises(mpifvd.InputError, match=f"--set.*{CAUSES[typed]}"):
            load("", f"physics.lambda={value}")


def test_a_file_name_may_look_like_a_range():
    assert load('output.file = "../1-5"').output.file == "../1-5"
    assert load("", "output.file=1..5").output.file == "1..5"


def test_a_file_name_in_an_unknown_code_page_is_not_guessed():
    with pytest.raises(mpifvd.InputError, match=r"line 2.*UTF-8"):
        load('[output]\nfile = "résultat.h5"'.encode("cp1252"))
    assert load('output.file = "a\u00a0#é–.h5"').output.file == "a\u00a0#é–.h5"


def test_overrides_survive_the_shell_stripping_their_quotes():
    parameters = load(CLEAN, "initial.state=[vacuum, white]", "output.file=my runs/a.h5")
    assert parameters.initial.state == ("vacuum", "white")
    assert parameters.output.file == "my runs/a.h5"
    assert load(CLEAN, "evolution.stop_above=False").evolution.stop_above is False


@given(st.binary(max_size=60) | st.text(max_size=60).map(lambda s: s.encode()), st.integers(0, 200))
def test_any_bytes_give_parameters_or_an_input_error(junk, place):
    with contextlib.suppress(mpifvd.InputError):
        parameters = load(CLEAN.encode()[:place] + junk + CLEAN.encode()[place:])
        assert from_toml(to_toml(parameters)) == parameters


@pytest.mark.parametrize("path", sorted(ROOT.glob("parameters/**/*.toml")), ids=lambda p: p.name)
def test_a_shipped_file_is_valid_and_survives_being_stored(path):
    parameters = mpifvd.load_parameters(path)
    assert mpifvd.load_parameters(from_toml(to_toml(parameters))) == parameters


def nested(depth, wrap):
    value = 1
    for _ in range(depth):
        value = wrap(value)
    return value


@pytest.mark.parametrize("depth", [2, 9, 2000])
def test_a_setting_holds_no_more_than_a_flat_list_however_it_is_given(depth):
    lines = [
        "initial.nbar" + ".a" * depth + " = 1",
        "initial.nbar" + ' . "a"' * depth + " = 1",
        "initial.nbar = " + "[" * depth + "1" + "]" * depth,
        "initial.nbar = " + "{a = " * depth + "1" + "}" * depth,
        'initial = {state = """a"b""", nbar' + ".a" * depth + ' = 1, file = "c"}',
    ]
    for line in lines:
        with pytest.raises(mpifvd.InputError, match="nested too deeply"):
            load(line)
    for line in lines[2:]:
        with pytest.raises(mpifvd.InputError, match="nested too deeply"):
            load("", line)
    for wrap in (lambda v: [v], lambda v: (v,), lambda v: {"a": v}):
        with pytest.raises(mpifvd.InputError, match="nested too deeply"):
            mpifvd.load_parameters({"initial.nbar": nested(depth, wrap)})


def test_dots_and_brackets_in_a_name_or_a_comment_are_not_nesting():
    name = "a." * 20 + "[" * 20
    assert load(f"output.file = '{name}' # {name}").output.file == name
    assert load("", f"output.file={name}").output.file == name


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"initial.nbar": 16**5000}, "too large"),
        ({"initial.nbar": range(10**30)}, "more than the limit"),
        ({"output.file": "$a" * 5000}, "longer than the limit"),
        ({1: 2}, "not a setting"),
        (["initial.nbar=[0x" + "f" * 5000 + "]"], "too long"),
        (["initial.nbar=3\ninitial.state='white'"], "a --set of its own"),
        (["initial.state=[vacuum, white, uncorrelated, classical"], "bracket is not closed"),
    ],
)
def test_an_override_that_cannot_be_meant_is_refused(overrides, cause):
    with pytest.raises(mpifvd.InputError, match=cause):
        mpifvd.load_parameters({}, overrides)
