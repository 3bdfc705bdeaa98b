import numpy as np
import pytest
from scipy.cluster import hierarchy

from algorithms import load_clusters
from algorithms.load_clusters import Candidate, Hierarchy, Prototypes, best_count, weekly_spectra


def load(cycles_a_day, seed, weeks=6):
    rng, hours = np.random.default_rng(seed), np.arange(weeks * 168)
    wave = np.sin(2 * np.pi * cycles_a_day * hours / 24 + rng.uniform(0, 6))
    return rng.uniform(1, 100) * (2 + wave + rng.normal(0, 0.1, len(hours)))


def test_a_daily_wave_has_one_band_whatever_its_size_and_start():
    wave = 2 + np.sin(2 * np.pi * np.arange(200) / 24)
    expected = np.zeros((1, 24))
    # Differencing scales an amplitude of half the mean by 2 sin(pi / 24), and one side holds half of it.
    expected[0, 1] = np.sqrt(0.5 * np.sin(np.pi / 24))
    for series in (wave, 30 * wave[7:]):
        np.testing.assert_allclose(weekly_spectra(series), expected, atol=1e-6)


def test_weeks_with_long_gaps_or_no_load_are_passed_over():
    series = load(1, seed=0, weeks=4)
    series[10:14] = np.nan
    assert len(weekly_spectra(series)) == 4
    series[170:330] = np.nan
    assert len(weekly_spectra(series)) == 3
    assert np.isfinite(weekly_spectra(series)).all()
    assert len(weekly_spectra(np.zeros(400))) == len(weekly_spectra(series[:167])) == 0


def test_distances_are_those_of_the_textbook_recursion():
    def dtw(a, b):
        cost = np.full((25, 25), np.inf)
        cost[0, 0] = 0
        for i, j in np.ndindex(24, 24):
            if abs(i - j) <= load_clusters.WARP_BANDS:
                cost[i + 1, j + 1] = (a[i] - b[j]) ** 2 + min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
        return np.sqrt(cost[-1, -1])

    spectra = np.random.default_rng(0).random((5, 24))
    expected = [[dtw(a, b) for b in spectra[2:]] for a in spectra[:2]]
    np.testing.assert_allclose(load_clusters.warped_distances(spectra[:2], spectra[2:]), expected)


def test_silhouette_solved_by_hand():
    points = np.array([0.0, 1.0, 5.0])
    found = load_clusters.silhouette(np.abs(points[:, None] - points), np.array([0, 0, 1]))
    assert found == pytest.approx((4 / 5 + 3 / 4 + 0) / 3)


def test_cuts_and_inconsistency_follow_the_tree():
    tree = Hierarchy(np.random.default_rng(0).random((12, 24)))
    for count in (1, 3, 12):
        ours, theirs = tree.cut(count), hierarchy.fcluster(tree.linkage, count, "maxclust")
        assert ((ours[:, None] == ours) == (theirs[:, None] == theirs)).all()
    *children, height, _ = tree.linkage[-1]
    heights = [height, *(tree.linkage[int(child) - 12, 2] for child in children if child >= 12)]
    expected = (height - np.mean(heights)) / np.std(heights, ddof=1)
    assert tree.candidates()[0].inconsistency == pytest.approx(expected)


def test_planted_kinds_are_found_and_one_week_tells_them_apart():
    kinds = [1, 4, 8] * 4
    weeks = [weekly_spectra(load(kind, seed)) for seed, kind in enumerate(kinds)]
    tree = Hierarchy(np.array([own.mean(axis=0) for own in weeks]))
    labels = tree.cut(best_count(tree.candidates()))
    assert labels.tolist() == [0, 1, 2] * 4
    newcomers = np.vstack([weekly_spectra(load(kind, 99, weeks=1)) for kind in (8, 1, 4, 11)])
    clusters, fits, _ = Prototypes.fit(weeks, labels).assign(newcomers)
    assert clusters[:3].tolist() == [2, 0, 1]
    assert fits.tolist() == [True, True, True, False]


def test_the_count_avoids_lone_buildings_and_is_one_for_identical_ones():
    assert best_count([Candidate(2, 0.6, 1.0, 1), Candidate(3, 0.4, 1.0, 2)]) == 3
    assert best_count(Hierarchy(np.ones((4, 24))).candidates()) == 1
