import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import mpifvd
from mpifvd import InputError
from mpifvd.inputs.potential_table import read_potential_table
from mpifvd.inputs.table_cells import read_number
from mpifvd.parameters.values import Lattice, Trap
from mpifvd.physics.potential import trap_potential

LATTICE = Lattice((61.0,), (128,))
TABLE = ((-30.5, 20.0), (0.0, -0.125), (30.5, 12.5))
PLAIN = "x,V\n-30.5,20\n0,-0.125\n30.5,12.5\n"


def read_with_cautions(content):
    path = Path("potential.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_potential_table(path, LATTICE)


def read(content):
    rows, cautions = read_with_cautions(content)
    assert cautions == []
    return rows


SPELLINGS = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark, no heading": PLAIN[4:].encode("utf-8-sig"),
    "code page": ("Potential à 20 °C\n" + PLAIN).encode("cp1252"),
    "decimal commas": "x;V\n-30,5;20\n0;-0,125\n30,5;12,5\n;\n",
    "quoted decimal commas": '"x","V"\n"-30,5",20\n0,"-0,125"\n"30,5","12,5"\n',
    "savetxt": "# x V\n-3.05e+01 2e1\n0 -1.25e-01  # dip\n3.05e+01 12.5\n",
    "savetxt, V first": "# V x\n20 -30.5\n-0.125 0\n12.5 30.5\n",
    "V first, with units": "V (gn),x (xi)\n20,-30.5\n-0.125,0\n12.5,30.5\n",
    "pandas index": ",x,V\n0,-30.5,20\n1,0,-0.125\n2,30.5,12.5\n",
    "remarks column": "note,x,V\nwall,-30.5,20\n,0,-0.125\nwall,30.5,12.5\n",
    "title and falling x": "Run 3\n\nx\tV\n30.5\t12.5\n0\t\u22120.125\n-30.5\t20\n",
    "full-width minus": PLAIN.replace("-", "\uff0d"),
    "from zero": "0 20\n30.5 -0.125\n61 12.5\n",
    "Markdown fence": f"```csv\n{PLAIN}```\n",
    "repeated row": PLAIN + "0,-0.125\n",
    "title with a fraction": "3/4 depth, run 1/2\n" + PLAIN[4:],
    "title with a range": "[0, 61]\n" + PLAIN[4:],
    "Fortran D and Q": " -0.305D+02  2.0d1\n 0.0Q+00 -1.25q-1\n .305D2 1.25D+001\n",
    "Fortran long exponent": "-0.305+002 2.0+001\n0.0-107 -1.25-001\n30.5 12.5\n",
    "Fortran touching columns": "-3.05E+01 2.00E+01\n 0.00E+00-1.25E-01\n 3.05E+01 1.25E+01\n",
    "Mathematica exponents": "-3.05*^1\t2.*^1\n0\t-125*^-3\n30.5\t1.25*10^1\n",
    "Mathematica fractions": '"-61/2",20\n0,-1/8\n61/2,25/2\n',
    "Mathematica precision": "-30.5`,20.`15.95\n0``12.,-1.25`20.*^-1\n30.5`,12.5`\n",
    "Mathematica list": "(* By version 13 *)\n{{-61/2, 20}, {0, \n -0.1\\\n25}, {30.5, 12.5}}\n",
    "Mathematica pairs": '{"V", "x"}\n{20, -30.5}\n{-0.125, 0}\n{12.5, 30.5}\n',
    "Mathematica long rows": "{{-30.5, 0, 30.5}, {20, -0.125, 12.5}}",
    "printed array": "[[-30.5 20.]\n [ 0. -0.125]\n [30.5 12.5]]\n",
    "spaces and decimal commas": "x V\n-30,5 20\n0  -0,125\n3,05E+01 12,5\n",
    "commas and spaces": "-30.5, 20\n0 ,-0.125\n30.5 , 12.5\n",
    "long rows": "# x V\n-30.5 0 30.5\n20 -0.125 12.5\n",
    "long rows with names": "Run 3\nV,12.5,-0.125,20\nx,30.5,0,-30.5\n",
    "V first, spaces and units": "# V (gn) x (xi)\n20 -30.5\n-0.125 0\n12.5 30.5\n",
    "code units beside the numbers": "-30.5 xi 20 gn\n0 ξ -0.125 gn\n30.5xi 12.5gn\n",
    "scales in a comment": "# xi = 0.25 um and gn = 50 nK, for 2 mm of 39K\n" + PLAIN,
    "converted": "# Converted from um and nK\nx/xi,V/gn\n" + PLAIN[4:],
    "other columns' units": "y (um),x,V,T (nK)\n1,-30.5,20,1\n1,0,-0.125,1\n1,30.5,12.5,1\n",
    "emphatic comments": f"#NOTE!\n#WHY? 2 walls\n#N/A is absent\n{PLAIN[:-1]} #HIGH!\n#END!,\n",
    "three decimals after a comma": "-30,500;20,000\n0,000;-0,125\n30,500;12,500\n",
    "three decimals after a point": "-30.500,20.000\n0,-0.125\n30.500,12.500\n",
    "prose": "# J. Smith's run, m = 1, made dd/mm/yyyy with a maximum at the rim\n" + PLAIN,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_means_the_same_however_it_was_saved(spelling):
    assert read(SPELLINGS[spelling]) == TABLE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,V\nn/a,20\n" + PLAIN[4:], "line 2: expected two numbers"),
        ("x,V\n#N/A,20\n" + PLAIN[4:], "line 2: expected two numbers"),
        (PLAIN + "#DIV/0!,3\n", "line 5: expected two numbers"),
        (PLAIN + "#WERT!;3\n", "line 5: expected two numbers"),
        ("i x V\n0 -31 2\n1 0 #REF!\n2 31 2\n", "line 3: expected two numbers"),
        ('-31,"1,000"\n0,0\n31,"1,000"\n', "line 1: the mark in 1,000 could"),
        ('"-1,000","1,000"\n-31,0\n31,0\n', "line 1: the mark in -1,000 could"),
        ("-30.5\t2\n0\t0\n30.5\t12,500 gn\n", "line 3: the mark in 12,500 could"),
        ("-31 1,000\n31 1,000\n", "line 1: the mark in 1,000 could"),
        ("-30,5;1.000\n30,5;2\n", "line 1: the mark in 1.000 could"),
        (PLAIN + "1,5,2,5\n", "line 5: expected two numbers"),
        ("0,-30.5,20\n1,30.5,20\n", "head the two with x and V"),
        (PLAIN + "3,inf\n", "line 5: x and V must be finite"),
        (PLAIN + "0,1\n", "line 5: x = 0 already has another V"),
        ("-31,9\n0,9\n0,1\n0,9\n31,9\n", "line 4: x = 0 already has another V"),
        ("-3.1D1,n/a\n" + PLAIN[4:], "line 1: expected two numbers"),
        ("******* 2.0D1\n0 0\n31 20\n", "line 1: expected two numbers"),
        (PLAIN + "31,1/0\n", "line 5: expected two numbers"),
        (PLAIN + "31,10-100\n", "line 5: expected two numbers"),
        (PLAIN + "31,2 furlongs\n", "line 5: expected two numbers"),
        ("-31,5\n0,5 1\n31,5\n", "line 1: expected two numbers"),
        ("{{-31, 2},\n {0, Sqrt[2]},\n {31, 2}}", "line 2: expected two numbers"),
        ("[[-31 2]\n ...\n [31 2]]", "line 2: expected two numbers"),
        ("x (um),V (nK)\n-8,1\n8,1\n", "gives x in um and V in nK, and units are not converted"),
        ("x,V\n", "two or more rows"),
        ("-20,1\n20,1\n", "must cover lattice.length"),
        ("0,9\n61,0\n122,9\n", "must cover lattice.length"),
        ("-10,9\n51,9\n", "must cover lattice.length"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "units"),
    [
        *(
            (f"{above}\n{PLAIN[4:]}", units)
            for above, units in {
                "x (um),V (nK)": "x in um and V in nK",
                "x [µm]\tV/h [kHz]": "x in um and V in kHz",
                "x/m,V/J": "x in m and V in J",
                "x_um,V_nK": "x in um and V in nK",
                "# x (mm) V (Hz)": "x in mm and V in Hz",
                "Position (microns),Energy (E_r)": "x in microns and V in E_r",
                "x (xi),V (K)": "V in K",
                "x ($\\mu$m),V (gn)": "x in um",
                "x (10^-6 m),V": "x in m",
                "x,V\nμm,nK": "x in um and V in nK",
                "x,V\n1 um,1 nK": "x in um and V in nK",
                "x V\n[m] [J]": "x in m and V in J",
                "x,V # both in SI units": "x in SI and V in SI",
                "# x in micrometres, V in nanokelvin\nx,V": "x in micrometres and V in nanokelvin",
                "# x in units of 0.5 um; xi = 0.25 um": "x in um",
                "# units: um, kHz": "x in um and V in kHz",
                "Trap depth in nK\nx,V": "V in nK",
            }.items()
        ),
        (("x (µm),V (µK)\n" + PLAIN[4:]).encode("cp1252"), "x in um and V in uK"),
        (PLAIN + "# V is in Hz\n", "V in Hz"),
        ("-30.5 um,20 nK\n0 um,-0.125 nK\n30.5µm,12.5nK\n", "x in um and V in nK"),
        ("-30.5 m 20 J\n0 m -0.125 J\n30.5 m 12.5 J\n", "x in m and V in J"),
        ("x,V,unit\n-30.5,20,nK\n0,-0.125,nK\n30.5,12.5,nK\n", "V in nK"),
        ("x (um),-30.5,0,30.5\nV (nK),20,-0.125,12.5\n", "x in um and V in nK"),
    ],
)
def test_other_units_are_read_as_they_stand_with_a_caution(content, units):
    rows, (caution,) = read_with_cautions(content)
    assert rows == TABLE
    assert f"gives {units} but" in caution
    assert "; " not in caution


def test_other_units_mark_the_rate():
    Path("v.csv").write_text("x (um),V (nK)\n-32,9\n-26,9\n-26,0\n26,0\n26,9\n32,9\n")
    settings = {
        "lattice": {"length": 62.5, "sites": 128},
        "trap": {"shape": "table", "file": "v.csv"},
        "evolution.duration": 4,
        "ensemble.trajectories": 2,
    }
    with pytest.warns(mpifvd.StudyWarning, match="x in um and V in nK"):
        (rate,) = mpifvd.run(settings, mpi=False).rates
    assert "x in um and V in nK" in rate.status


def box(edge):
    return [(-30.5, 20), (-edge, 20), (-edge, 0), (edge, 0), (edge, 20), (30.5, 20)]


def as_text(rows):
    return "".join(f"{x!r},{value!r}\n" for x, value in rows)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("start", [0, 30.5])
@pytest.mark.parametrize("edge_in_sites", [50, 50.3])
def test_vertical_walls_make_a_box_on_the_lattice(direction, start, edge_in_sites):
    rows = [(x + start, value) for x, value in box(edge_in_sites * 61 / 120)]
    trap = Trap("table", "peak", table=read(as_text(rows[::direction])))
    outward = np.abs(np.arange(120) - 60) - edge_in_sites
    expected = 20 * np.heaviside(outward, 0.5)
    assert trap_potential(trap, Lattice((61.0,), (120,))) == pytest.approx(expected)


def test_walls_spoilt_by_sorting_draw_a_caution():
    _, (caution,) = read_with_cautions(as_text(sorted(box(26))))
    assert "wall at x = -26" in caution


@given(st.floats(1e-300, 1e300), st.sampled_from(["D", "q", "*^", "`17.*^"]))
def test_an_exponent_in_any_dialect_gives_the_same_bits(value, mark):
    assert read_number(f"{value:.17E}".replace("E", mark)) == value


@pytest.mark.parametrize("start", [0, -30.5])
def test_a_periodic_grid_need_not_repeat_its_first_row(start):
    x = np.linspace(0, 61, 32, endpoint=False)
    table = read("".join(f"{start + here} {here}\n" for here in x))
    assert np.array(table) == pytest.approx(np.column_stack([x - 30.5, x]))


@given(st.text('0123456789.,;-eD/{}"#xVm \t\n\0', max_size=30))
def test_whatever_follows_a_table_leaves_its_rows_or_is_an_input_error(tmp_path_factory, tail):
    path = tmp_path_factory.getbasetemp() / "tail.csv"
    path.write_text(PLAIN + tail)
    try:
        table = read_potential_table(path, LATTICE)[0]
    except InputError:
        return
    assert set(TABLE) <= set(table)


def save_hdf5(file, table):
    with h5py.File(file, "w") as opened:
        opened["V"] = table


@pytest.mark.parametrize(
    "save",
    [
        np.savez,
        np.savez_compressed,
        save_hdf5,
        lambda file, table: scipy.io.savemat(file, {"V": table}),
        lambda file, table: scipy.io.savemat(file, {"V": table}, do_compression=True),
        lambda file, table: pickle.dump(table.tolist(), file),
        lambda file, table: file.write(table.tobytes()),
        lambda file, table: file.write(table.astype(">f4").tobytes()),
        lambda file, table: file.write(gzip.compress(as_text(table.tolist()).encode(), mtime=0)),
    ],
)
def test_a_binary_file_is_refused_as_such(save):
    x = np.linspace(-32, 32, 65)
    with open("saved", "w+b") as file:
        save(file, np.column_stack([x, 20.0 * (np.abs(x) > 26)]))
    with pytest.raises(InputError, match=r"not (a )?text.*numpy\.savetxt"):
        read(Path("saved").read_bytes())
