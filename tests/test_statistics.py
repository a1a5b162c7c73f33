"""Each statistic on synthetic data with a planted answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from liouv import statistics


def frame(strengths, samples, **columns):
    """Each column is a function of the strengths, as a row, and a generator."""
    rng = np.random.default_rng(1)
    strength, sample = np.meshgrid(np.array(strengths, float), np.arange(samples))
    values = {name: np.ravel(column(strength, rng)) for name, column in columns.items()}
    return pd.DataFrame({"strength": strength.ravel(), "sample": sample.ravel(), **values})


def test_summaries_and_their_errors():
    table = frame([1, 2], 400, x=lambda w, rng: np.exp(w * rng.normal(size=w.shape)))
    table.loc[0, "x"] = np.nan
    summary = statistics.summarise(table, "x")
    for row, (_, values) in zip(
        summary.itertuples(), table.dropna().groupby("strength").x, strict=True
    ):
        expected = [
            values.mean(),
            values.std(),
            values.median(),
            stats.median_abs_deviation(values),
        ]
        assert [row.mean, row.std, row.median, row.mad] == pytest.approx(expected)
        assert (row.count, row.log_average) == pytest.approx((len(values), stats.gmean(values)))
        assert row.mean_error == pytest.approx(values.sem(), rel=0.2)


def test_whole_samples_are_resampled():
    # A factor that a sample has at every strength moves the level but leaves the ratio alone.
    table = frame([1, 2], 50, c=lambda w, rng: np.repeat(rng.lognormal(size=(50, 1)), 2, axis=1))
    stages = [
        table.assign(expansion=k, basis_size=n, c=table.c * n**-0.4)
        for k, n in enumerate([100, 300, 900])
    ]
    fit = statistics.basis_scaling(pd.concat(stages), "c")
    assert fit.exponent.tolist() == pytest.approx([-0.4, -0.4]) and fit.error.max() < 1e-12
    error = statistics.mean_at(table, "c", 1.5)[1]
    assert error == pytest.approx(statistics.mean_at(table, "c", 1)[1])


def test_a_search_that_ended_early_still_counts():
    rows = [(1, 0, 0, 1, 4.0), (1, 1, 0, 1, 0.0), (1, 0, 1, 9, 2.0)]
    table = pd.DataFrame(rows, columns=["strength", "sample", "expansion", "basis_size", "x"])
    summary = statistics.summarise(table, "x")
    assert summary[["basis_size", "mean", "count"]].to_numpy().tolist() == [[1, 2, 2], [9, 1, 2]]


def test_histograms_are_numpy_s_over_their_maximum():
    table = frame([1, 2], 300, overlap=lambda w, rng: rng.random(w.shape) ** w)
    counts = np.histogram(table.query("strength == 2").overlap, 10, (0, 1))[0]
    assert statistics.histograms(table, bins=10).loc[2].tolist() == (counts / counts.max()).tolist()


def test_a_planted_transition_region():
    def two_peaks(w, rng):
        high = rng.random(w.shape) < w / 10
        return np.where(high, 0.91, 0.41) + 0.02 * rng.random(w.shape)

    table = frame(np.arange(1, 9.1, 0.25), 3000, overlap=two_peaks)
    region = statistics.transition_region(table, bins=20)
    # The smaller peak reaches 3/4 of the larger where its share is 3/7.
    assert abs(region.lower - 30 / 7) < 3 * region.lower_error < 0.6
    assert abs(region.upper - 40 / 7) < 3 * region.upper_error < 0.6
    assert statistics.transition_region(table, bins=10).onset == pytest.approx(30 / 7, abs=0.2)
    other = statistics.transition_sensitivity(table, [10, 50], [0.5], resamples=0)
    assert other.lower.tolist() == pytest.approx([10 / 3] * 2, abs=0.2)


@pytest.mark.parametrize(
    "overlap, samples",
    [
        (lambda w, rng: w / 11 + 0.08 * rng.normal(size=w.shape), 1000),
        (lambda w, rng: rng.random(w.shape), 100),
        (lambda w, rng: 1 - 0.05 * rng.random(w.shape), 300),
        (lambda w, rng: np.where(w < 5, 0.3, 0.9), 300),
        (lambda w, rng: np.where(rng.random(w.shape) < w / 10, 0.9, 0.4), 10),
    ],
    ids=["moving peak", "noise", "localized", "unresolved jump", "too few"],
)
def test_no_transition_is_said(overlap, samples):
    region = statistics.transition_region(frame(range(1, 10), samples, overlap=overlap))
    assert not region.found and np.isnan(region.lower) and str(region).startswith("no transition: ")


def test_fluctuation_maxima():
    def stage(size, peak):
        def spread(w, rng):
            return rng.normal(size=(200, 1)) * (50 - (w - peak) ** 2)

        return frame(range(1, 10), 200, overlap=spread).assign(basis_size=size, expansion=size)

    found = statistics.fluctuation_maxima(pd.concat([stage(10, 4.3), stage(20, 5.6), stage(40, 0)]))
    assert found.strength.tolist() == pytest.approx([4.3, 5.6, np.nan], nan_ok=True)
    assert found.inverse_size.tolist() == [0.1, 0.05, 0.025]


@pytest.mark.parametrize("peak", [3.2, 4.4, 5.7])
def test_the_maximum_of_a_skewed_spread(peak):
    def spread(w, rng):
        return rng.normal(size=(50, 1)) * (50 - (w - peak) ** 2 + 0.15 * (w - peak) ** 3) * (w < 9)

    table = frame([*range(1, 8), 1000], 50, overlap=spread).assign(basis_size=9, expansion=1)
    assert statistics.fluctuation_maxima(table).strength[0] == pytest.approx(peak)


def test_cdf_exponents():
    table = frame([1, 2.5], 2000, overlap=lambda w, rng: 1 - rng.random(w.shape) ** (1 / w))
    found = statistics.cdf_exponents(table)
    assert np.all(np.abs(found.gamma - found.strength) < 3 * found.error)
    assert np.all(found.error < 0.1 * found.gamma)
    steps = frame(
        [1],
        500,
        x=lambda w, rng: np.where(rng.random(w.shape) < 0.2, 1e-9, 1 + rng.random(w.shape)),
    )
    bad = statistics.cdf_exponents(steps, "x")
    assert bad.r_squared[0] < 0.95 and np.isnan(bad.gamma[0])


def test_length_scaling_drift_and_correlations():
    table = frame(
        [5, 50, 200, 1000],
        500,
        correlation_length=lambda w, rng: (
            rng.uniform(0.9, 1.1, w.shape) / np.maximum(2 * np.log(w) - 1, 5)
        ),
        drifted=lambda w, rng: rng.random(w.shape) < 1 / w,
        a=lambda w, rng: np.log(w) + rng.normal(size=w.shape),
    )
    line = statistics.length_scaling(table)
    assert abs(line.slope - 2) < 3 * line.slope_error < 0.1
    drift = statistics.drift_fraction(table).iloc[0]
    assert (drift.fraction, drift.error) == pytest.approx((0.2, 0.018), rel=0.25)
    values, errors = statistics.correlations(table, ["a", "correlation_length"], resamples=20)
    assert values.iloc[0, 1] == pytest.approx(stats.spearmanr(table.a, table.correlation_length)[0])
    assert 0 < errors.iloc[0, 1] < 0.05
