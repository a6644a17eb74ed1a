from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpifvd.analysis.table import Rate, RateTable
from mpifvd.tables.rounding import round_to_error
from mpifvd.tables.text import rounded_columns


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0098437, 0.00152, "0.0098 0.0015"),
        (0.02, 0.003, "0.0200 0.0030"),
        (1.2345, 0.0996, "1.23 0.10"),
        (12345.6, 789.0, "12350 790"),
        (-0.0004, 0.25, "0.00 0.25"),
        (3.14159e-10, 2.7e-11, "0.000000000314 0.000000000027"),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, error, text):
    assert "{:f} {:f}".format(*round_to_error(value, error)) == text


@given(st.floats(-1e4, 1e4), st.floats(1, 10), st.integers(-12, 6))
def test_rounding_moves_nothing_by_more_than_a_twentieth_of_the_error(pulls, mantissa, power):
    error = mantissa * 10.0**power
    value, rounded_error = round_to_error(pulls * error, error)
    assert abs(float(value) - pulls * error) <= 0.0503 * error  # 9.95 becomes 10.
    assert abs(float(rounded_error) - error) <= 0.0503 * error
    assert len(rounded_error.normalize().as_tuple().digits) <= 2
    assert value.as_tuple().exponent == rounded_error.as_tuple().exponent


def test_the_table_rounds_each_rate_and_shows_what_tells_rows_apart():
    def row(nbar, sites, *measured):
        settings = {"state": "vacuum", "temperature": 0.0, "nbar": nbar, "sites": sites}
        return Rate(settings, 99, 99, -0.5, *measured)

    table = RateTable(
        [
            row(4.0, None, 0.0271828, 0.00271828, 2.71828e-4, 2.71828e-5),
            row(5.0, None, 0.01, 0.001, 1e-4, 1e-5),
            row(5.0, 256),
        ]
    )
    heading, first, second, third, _, slope, *_ = map(str.split, repr(table).splitlines())
    assert (heading[3], first[3], third[3]) == ("sites", "-", "256")
    assert first[7:10] == ["0.0272", "0.0027", "0.000272"]
    assert second[7:10] == ["0.0100", "0.0010", "0.000100"]
    assert third[7:10] == ["-", "-", "-"]
    assert slope[5:8] == ["-1.00", "+/-", "0.14"]
    assert table[0].gamma == 0.0271828


def test_a_column_with_a_unit_finds_its_error():
    columns = rounded_columns([{"gamma_per_s": 234.567, "gamma_error_per_s": 31.2}])
    assert columns == {"gamma_per_s": [Decimal(235)], "gamma_error_per_s": [Decimal(31)]}
