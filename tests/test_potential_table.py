from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpifvd import InputError
from mpifvd.parameters.potential_table import read_potential_table
from mpifvd.parameters.values import Lattice

LATTICE = Lattice((61.0,), (128,))
TABLE = ((-30.5, 20.0), (0.0, -0.125), (30.5, 12.5))
PLAIN = "x,V\n-30.5,20\n0,-0.125\n30.5,12.5\n"


def read(content):
    path = Path("potential.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_potential_table(path, LATTICE)[0]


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
        (PLAIN + "1,5,2,5\n", "line 5: expected two numbers"),
        ("0,-30.5,20\n1,30.5,20\n", "head the two with x and V"),
        (PLAIN + "3,inf\n", "line 5: x and V must be finite"),
        (PLAIN + "0,1\n", "line 5: x = 0 already has another V"),
        ("x,V\n", "two or more rows"),
        ("-20,1\n20,1\n", "must cover lattice.length"),
        ("0,9\n61,0\n122,9\n", "must cover lattice.length"),
        ("-10,9\n51,9\n", "must cover lattice.length"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("start", [0, -30.5])
def test_a_periodic_grid_need_not_repeat_its_first_row(start):
    x = np.linspace(0, 61, 32, endpoint=False)
    table = read("".join(f"{start + here} {here}\n" for here in x))
    assert np.array(table) == pytest.approx(np.column_stack([x - 30.5, x]))


@given(st.text('0123456789.,;-e"#xV \t\n\0', max_size=30))
def test_whatever_follows_a_table_leaves_its_rows_or_is_an_input_error(tmp_path_factory, tail):
    path = tmp_path_factory.getbasetemp() / "tail.csv"
    path.write_text(PLAIN + tail)
    try:
        table = read_potential_table(path, LATTICE)[0]
    except InputError:
        return
    assert set(TABLE) <= set(table)
