"""Statistics of bubbles, edges, oscillations and charges, against hand calculations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mpifvd.analysis.bubbles import (
    Bubbles,
    age_of_radius,
    growth_curve,
    median_with_error,
    stacked_profile,
    uniformity_p_value,
)
from mpifvd.analysis.edges import distance_from_edge, edge_share
from mpifvd.analysis.light_cone import find_apex
from mpifvd.analysis.mass import find_oscillation
from mpifvd.analysis.spectrum import Spectrum, binned_theory, bins_below
from mpifvd.analysis.undecayed import masked_average, undecayed
from mpifvd.analysis.violation import exponent, jackknife_error, violation
from mpifvd.parameters.values import Lattice
from mpifvd.physics.case import Case
from mpifvd.physics.initial import expected_spectra
from mpifvd.tables.rounding import has_error
from mpifvd.tables.settings import unused_columns

NAN = math.nan


def close(expected, **options):
    return pytest.approx(np.array(expected), nan_ok=True, **options)


def test_uniformity_is_pearsons_test_with_five_bubbles_expected_in_each_cell():
    line = np.repeat([-4.9, -0.1, 0.1, 4.9], [1, 1, 1, 7])[:, None]
    assert uniformity_p_value(line, (10,)) == pytest.approx(stats.chi2.sf(18 / 5, 1))
    assert uniformity_p_value(line[1:], (10,)) is None
    plane = np.repeat([[1, 9], [4, -9], [-1, 1]], [10, 5, 5], axis=0)
    assert uniformity_p_value(plane, (10, 20)) == pytest.approx(stats.chi2.sf(50 / 5, 3))
    assert uniformity_p_value(plane[1:], (10, 20)) is None
    nine_cells = np.log(uniformity_p_value(np.zeros((45, 2)), (10, 20)))
    assert nine_cells == pytest.approx(stats.chi2.logsf(40**2 / 5 + 8 * 5, 8))


def test_the_median_of_even_values_has_the_error_of_a_uniform_law():
    values = np.append(np.linspace(2, 8, 25), [NAN, math.inf])
    assert median_with_error(values) == close([5, 6 / (2 * math.sqrt(25))])
    assert median_with_error(np.array([1.0, 3]))[0] == 2
    assert median_with_error(np.array([1, NAN])) == close([NAN, NAN])


def test_growth_is_followed_while_half_of_the_bubbles_live():
    age = np.array([0.0, 2, 6, 8])
    radius = 1 + np.outer([1, 2, 3, 4], age)
    radius[2:, 2:] = radius[1, 3] = NAN
    assert growth_curve(radius, age) == close([[3.5, 7], [2.5, 1.5], [3 / 4, 0.5 / math.sqrt(2)]])
    assert growth_curve(radius[1:], age).shape == (3, 1)
    assert growth_curve(NAN * radius, age).shape == (3, 0)
    assert age_of_radius(radius, 6.5).tolist() == [2, 1, 1, 1]


@pytest.mark.parametrize("centre", [-1.5, 0, math.pi, 4.7])
def test_phases_are_averaged_round_the_circle(centre):
    phases = centre + np.array([[0.3, 0.3, 0], [-0.3 + 2 * math.pi, -0.3, NAN], [NAN, 0, NAN]])
    mean, error = stacked_profile(np.vstack([phases, [NAN] * 3]))
    assert mean == close([centre, centre, NAN])
    three = stats.sem(np.sin([0.3, -0.3, 0])) / np.mean(np.cos([0.3, -0.3, 0]))
    assert error == close([math.tan(0.3), three, NAN])


def test_bubbles_are_stacked_at_birth_or_at_a_radius_and_their_speeds_are_over_sounds():
    age = np.array([0.0, 2, 4])
    bubbles = Bubbles(
        trajectories=2,
        time=np.array([5.0, 5]),
        position=np.zeros((2, 1)),
        wall_speed=np.array([0.5, 1]),
        radius=1 + np.outer([0.5, 1], age),
        profile=np.array([[1.5, 1.0, 0.5], [1.3, 0.7, 0.1]])[..., None],
        age=age,
        distance=np.zeros(1),
        lengths=(10.0,),
        sound_speed=0.5,
        wide_axes=[0],
    )
    assert bubbles.mean_profile().phase == close([(1.5 + 1.3) / 2])
    assert bubbles.mean_profile(3).phase == close([(0.5 + 0.7) / 2])
    assert bubbles.median_wall_speed.value == 1.5
    assert bubbles.growth.speed == close([1.5, 1.5])
    assert bubbles.median_time == (5, 1)  # Tied births are known to half a frame.


def test_a_band_weighs_its_bins_by_their_modes_and_is_over_the_theory_or_else_the_start():
    spectrum = Spectrum(
        k=np.array([1.0, 2, 3]),
        time=np.array([0.0, 1]),
        modes=np.array([1, 3, 5]),
        power=np.array([[[2.0, 2, 9], [8, 4, 9]]]),
        undecayed=np.ones((1, 2), bool),
        theory=np.array([1.0, 1, 9]),
    )
    assert spectrum.band(1, 3).mean == close([8 / 4, 20 / 4])
    assert replace(spectrum, theory=None).band(1, 3).mean == close([1, 20 / 8])
    assert spectrum.initial_over_theory.value == pytest.approx((2 + 2 + 1) / 3)


def test_a_bin_of_one_wavenumber_has_its_theory_and_none_above_the_cutoff():
    lattice, state = Lattice((2 * math.pi,), (8,)), Case(cutoff=2.5)
    theory = binned_theory(replace(state, lattice=lattice), 64)
    assert theory[:, :2] == close(expected_spectra(np.array([1.0, 2]), state))
    assert not theory[:, 2:].any()
    assert np.flatnonzero(bins_below(state.cutoff, lattice, 64)).tolist() == [0, 1]


def test_only_fields_from_a_file_have_idle_settings():
    assert unused_columns({"state": "file"}) == {"temperature", "cutoff", "sampling"}
    assert unused_columns({"state": "vacuum"}) == unused_columns({}) == set()


def test_an_edge_is_where_the_density_falls_to_a_tenth_of_what_atoms_see():
    x, density = np.arange(-5, 5) / 2, np.array([5, 5, 5, 5, 5, 5, 0.51, 0.48, 0, 5])
    assert distance_from_edge(np.array([-2.5, 0, 1.75]), [x], density).tolist() == [1, 1, 0.25]
    assert distance_from_edge(np.array([2.0]), [x], density[::-1]).tolist() == [1]
    assert distance_from_edge(x[:2], [x], np.ones(10)).tolist() == [math.inf] * 2
    found = edge_share(np.array([0, -1, -1.5, -1]), [x], density, reach=1)
    assert (found.share, found.if_even) == close([1 / 4, 4 / 8])
    assert found.error == pytest.approx(math.sqrt(1 / 3 * 2 / 3 / 4))  # Laplace's rule gives 1/3.


def test_the_apex_is_found_across_the_seam_and_not_in_a_speck():
    cos = np.full((4, 40), -1.0)
    cos[1:, [38, 39, 0, 1, 2]] = cos[2:, [36, 37, 3, 4]] = cos[:, 16:23] = 0.5
    cos[0, 0] = 0.5
    assert find_apex(cos, 3, 1.0) == (1, 0)
    assert find_apex(cos, 0, 1.0) == (0, 19)


@pytest.mark.parametrize("site", range(0, 40, 5))
def test_the_apex_is_found_anywhere_on_the_ring_before_two_bubbles_merge(site):
    cos = np.full((4, 40), -1.0)
    cos[1, 3:8] = cos[2, :11] = cos[:, 20:25] = cos[3] = 1
    assert find_apex(np.roll(cos, site - 5, axis=1), 2, 1.0) == (1, site)


def test_the_periodogram_is_the_square_of_the_amplitude():
    waves = np.array([[1, 0.5]]) @ np.sin(np.outer([0.4, 0.7], np.arange(400.0)))
    found = find_oscillation(waves, np.ones((1, 400), bool), 1.0, 0.4)
    assert np.interp(0.7, found.frequencies, found.power) == pytest.approx(0.25, rel=0.01)


def test_a_peak_grows_with_the_life_and_is_sought_up_to_twice_the_expected_frequency():
    waves = np.sin(np.outer([0.4, 0.7], np.arange(400.0)))
    found = find_oscillation(waves, np.arange(400) < np.array([[400], [200]]), 1.0, 0.4)
    assert np.interp(0.7, found.frequencies, found.power) == pytest.approx(0.5, rel=0.01)
    assert found.frequencies[-1] == pytest.approx(0.8, rel=0.01)


def test_a_pure_wave_gives_its_frequency_from_two_periods_and_four_samples_in_each():
    wave, alive = 3 + np.sin(0.4 * np.arange(400.0))[None], np.ones((1, 400), bool)
    found = find_oscillation(wave, alive, 0.5, 1.0)
    assert (found.frequency, found.error, found.trajectories) == close([0.8, NAN, 1], rel=1e-4)
    assert np.interp(0.8, found.frequencies, found.power) == pytest.approx(1, rel=0.01)
    assert found.power.max() == 1
    for samples, expected, measured in [(26, 1, 1), (25, 1, 0), (400, 3.14, 1), (400, 3.15, 0)]:
        alive = np.arange(400)[None] != samples
        assert (find_oscillation(wave, alive, 0.5, expected) is not None) == measured


def test_the_error_of_two_waves_is_that_of_drawing_two_of_them():
    waves = np.sin(np.outer([0.399, 0.401], np.arange(400.0)))
    found = find_oscillation(waves, np.ones((2, 400), bool), 1.0, 0.4)
    assert found.frequency == pytest.approx(0.4, rel=1e-4)
    assert found.error == pytest.approx(0.001 / math.sqrt(2), rel=0.15)


def test_a_violation_leaves_out_one_trajectory_at_a_time():
    charge = np.array([[1, 2, 3], [2, 5, NAN], [-3, -3, -1]])[..., None]
    alive = np.ones((3, 3), bool)
    found = violation(charge, alive)
    assert found.overall == pytest.approx(math.sqrt((1 + 4 + 9 + 4) / (2 + 4 + 18)))
    assert found.in_time == close(np.sqrt([NAN, 10 / 14, 8 / 10]))
    others = [violation(np.delete(charge, row, 0), alive[1:]).overall for row in range(3)]
    assert found.leaving_one_out == close(others)
    assert found.error == pytest.approx(jackknife_error(np.array(others)))
    tenth = violation(charge[:, :1] + (charge - charge[:, :1]) / 10, alive)
    assert exponent(np.array([3, 300]), [found, tenth]) == close([-0.5, 0])


@pytest.mark.parametrize("values", [[1, 4], [1, 4, 9, 16]])
def test_the_jackknife_and_the_masked_error_of_a_mean_are_its_standard_error(values):
    values = np.array(values, float)
    means = (values.sum() - values) / (len(values) - 1)
    assert jackknife_error(means) == pytest.approx(stats.sem(values))
    assert masked_average(values, values > 0).error == pytest.approx(stats.sem(values))
    assert np.isnan([jackknife_error(means[:1]), jackknife_error(np.append(means, np.inf))]).all()


def test_a_masked_average_is_of_the_marked_and_finite_values_in_each_column():
    values = np.array([[1, 10, NAN], [3, NAN, NAN], [8, 20, 5], [99, 99, 99]])
    found = masked_average(values, np.array([True, True, True, False]))
    assert (found.mean.tolist(), found.count.tolist()) == ([4, 15, 5], [3, 2, 1])
    assert found.error == close([stats.sem([1, 3, 8]), 5, NAN])


def test_the_violation_of_a_vector_is_a_ratio_of_lengths():
    charge = np.array([[[3.0, 4], [3, 5], [6, 8]]])
    assert violation(charge, np.ones((1, 3), bool)).in_time == close([NAN, 1 / 5, 1])


def test_a_trajectory_is_undecayed_until_the_sample_before_its_decay():
    assert undecayed(np.array([1.0]), np.array([0, 0.5, 1])).tolist() == [[True, True, False]]
    assert undecayed(np.array([3.0]), np.arange(4), 1).tolist() == [[True, True, False, False]]


def test_only_a_finite_value_with_a_positive_error_can_be_rounded():
    assert has_error(0.0, 0.1)
    for pair in [(None, 1), (1, None), (1, 0), (NAN, 1), (1, NAN), (1, math.inf)]:
        assert not has_error(*pair)
