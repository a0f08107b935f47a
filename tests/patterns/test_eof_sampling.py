"""The continuous problem, and the sampling error of EOFs."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from stlib import patterns


def red(rng, shape, memory):
    noise = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[50:]


def test_a_random_walk_has_sine_eigenfunctions_also_between_uneven_points():
    edges = np.linspace(0, 1, 401) ** 2
    result = patterns.karhunen_loeve(np.minimum, (edges[1:] + edges[:-1]) / 2, np.diff(edges), 3)
    wavenumber, places = (np.arange(3) + 0.5) * np.pi, np.linspace(0, 1, 11)
    assert_allclose(result.eigenvalues, wavenumber**-2, rtol=1e-3)
    truth = np.sqrt(2) * np.sin(np.outer(wavenumber, places))
    assert_allclose(abs(result.at(places)), abs(truth), atol=1e-3)


def test_a_kernel_on_a_square_has_the_products_of_the_eigenvalues():
    side = (np.arange(20) + 0.5) / 20
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    result = patterns.karhunen_loeve(lambda a, b: np.minimum(a, b).prod(-1), points, 1 / 400, 3)
    assert_allclose(result.eigenvalues, (2 / np.pi) ** 4 / np.array([1, 9, 9]), rtol=0.01)
    assert_allclose(result.at([[1, 1]])[0], 2, rtol=0.01)


def test_what_is_not_a_covariance_or_a_rule_is_refused():
    points = np.linspace(0.1, 1, 5)
    for kernel, areas, words in [
        (np.maximum, 1, "not a covariance"),
        (np.minimum, [1, 2], "areas"),
        (lambda a, b: a, 1, "each pair"),
        (np.multiply, 1, "resolve 1"),
    ]:
        with pytest.raises(ValueError, match=words):
            patterns.karhunen_loeve(kernel, points, areas, 2)


def test_a_smooth_pattern_is_interpolated_across_the_date_line():
    lat, lon = np.arange(0, 31, 3), np.arange(160, 201, 4)

    def shape(lat, lon):
        return 2 + np.sin(lat / 15) * np.cos((lon % 360 - 180) / 20)

    values = np.sin(np.arange(9))[:, None, None] * shape(lat[:, None], lon)
    result = patterns.eof(xr.DataArray(values, {"time": range(9), "lat": lat, "lon": lon}), 1)
    scale = result.patterns[0, 0, 0].item() / 2
    where = np.array([10, 15, 22.0]), np.array([178, 180, -177.0])
    assert_allclose(patterns.patterns_at(result, *where)[0], scale * shape(*where), rtol=2e-3)


def test_the_correction_removes_most_of_the_bias_and_adds_variance():
    truth, rng = np.array([16, 4, 1, 0.25]), np.random.default_rng(0)
    x = rng.standard_normal((20000, 40, 4)) * np.sqrt(truth)
    x -= x.mean(axis=1, keepdims=True)
    raw = np.linalg.eigvalsh(x.mT @ x / 39)[:, ::-1]
    corrected = patterns.corrected_eigenvalues(raw, 40)
    assert raw[:, -1].mean() < 0.93 * truth[-1]
    assert_allclose(corrected.mean(axis=0), truth, rtol=0.015)
    assert_allclose(corrected.sum(axis=1), raw.sum(axis=1))
    assert (corrected.var(axis=0) > raw.var(axis=0)).all()
    with pytest.raises(ValueError, match="equal"):
        patterns.corrected_eigenvalues([2, 2], 10)


def test_norths_error_matches_the_scatter_of_autocorrelated_samples():
    rng = np.random.default_rng(0)
    samples = red(rng, (600, 1000, 4), 0.7) * [5, 2, 2, 0.5]
    scatter = np.std([np.linalg.eigvalsh(np.cov(x.T))[-1] for x in samples.swapaxes(0, 1)])
    tables = [patterns.north_rule(patterns.eof(samples[:, i], 4)) for i in range(100)]
    assert_allclose(np.mean([table.error[0] for table in tables]), scatter, rtol=0.1)
    passed = np.mean([table.separated for table in tables], axis=0)
    assert passed[0] == passed[3] == 1
    assert abs(passed[1] - np.exp(-1)) < 0.15  # The gap between twins has a Rayleigh law.
    assert patterns.north_rule(patterns.eof(samples[:, 0], 3), 200).mode.size == 2


def test_only_a_block_bootstrap_sees_the_true_spread_and_twins_are_unstable():
    series = red(np.random.default_rng(0), (2000, 4), 0.8)
    field = np.linalg.qr(series - series.mean(axis=0))[0] * np.sqrt(1999) * [5, 2, 2, 0.5]
    width = 2 * 1.645 * 25 * np.sqrt(2 / 2000 * 1.64 / 0.36)
    blocks, singles = (patterns.bootstrap_eofs(field, 3, block, 400, rng=0) for block in (40, 1))
    assert_allclose((blocks.upper - blocks.lower)[0], width, rtol=0.25)
    assert (singles.upper - singles.lower)[0] < 0.6 * width
    assert blocks.congruence[0] > 0.99 and blocks.congruence[1] < 0.9


def test_the_noise_test_finds_planted_modes_and_keeps_its_level_in_red_noise():
    rng = np.random.default_rng(0)
    field = red(rng, (200, 30), 0.7) + red(rng, (200, 2), 0.7) @ rng.standard_normal((2, 30))
    assert patterns.noise_test(field, 4, rng=0).significant.values.tolist() == [1, 1, 0, 0]
    alarms = [
        patterns.noise_test(red(rng, (80, 8), 0.8), 1, 19, rng=rng).significant.item()
        for _ in range(100)
    ]
    assert sum(alarms) <= 12  # Five are expected, with a standard deviation of 2.2.
    with pytest.raises(ValueError, match="too few"):
        patterns.noise_test(field, n_surrogates=5)
