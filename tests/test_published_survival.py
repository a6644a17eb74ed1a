"""The solver against the survival curves of Pîrvu, Johnson and Sibiryakov, arXiv:2312.13364.

scripts/published_survival.py holds their values, and says how these were obtained.
"""

from pathlib import Path

import numpy as np
import published_survival
import pytest
from published_survival import PUBLISHED, decay_times, deviations


def test_early_survival_matches_the_published_curve():
    decays = decay_times(1.1, 256, until=50)
    assert np.abs(deviations(decays, 1.1, until=50)).max() < 3


def test_a_field_that_is_too_hot_does_not_match():
    decays = decay_times(1.25, 128, until=25)
    assert deviations(decays, 1.1, until=25).max() < -3


def test_the_script_prints_every_tabulated_value_and_draws(capsys):
    published_survival.main(["--runs", "2", "--figure", "s.png"])
    printed = capsys.readouterr().out
    assert all(f"{value:.3f} ±" in printed for curve in PUBLISHED.values() for value in curve)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("temperature", PUBLISHED)
def test_survival_matches_at_every_published_time(temperature):
    assert np.abs(deviations(decay_times(temperature, 1000), temperature)).max() < 3


@pytest.mark.slow
def test_an_error_of_five_percent_in_the_temperature_would_show():
    assert deviations(decay_times(1.05 * 1.1, 1000), 1.1).min() < -3
