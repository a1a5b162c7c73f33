"""Each statistic on synthetic data with a planted answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from liouv import statistics
from liouv.study.statistics import power, valleys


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


def mixed(rng, share, high, low):
    return np.where(rng.random(np.shape(high)) < share, high, low)


def peak(rng, w, mean, width=0.05):
    return rng.normal(mean + 0 * w, width)


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_ratio_against_every_isotonic_fit(seed):
    rng = np.random.default_rng(seed)
    counts, widths = rng.poisson(rng.choice([0.3, 5, 20], 12)), rng.integers(1, 4, 12)

    def monotone(a, b, rising):
        if a == b:
            return 0
        heights, weights = counts[a:b] / widths[a:b], widths[a:b]
        fit = optimize.isotonic_regression(heights, weights=weights, increasing=rising).x
        return special.xlogy(counts[a:b], fit).sum()

    def single(a, b):
        return max(monotone(a, top, True) + monotone(top, b, False) for top in range(a, b + 1))

    expected = 2 * (max(single(0, k) + single(k, 12) for k in range(12)) - single(0, 12))
    logs = np.log(np.maximum(1, np.arange(999)))
    assert valleys._best_fits(counts, widths, logs)[0] == pytest.approx(expected, abs=1e-9)


def test_p_values_are_uniform_for_flat_distributions():
    table = frame(range(200), 300, overlap=lambda w, rng: rng.random(w.shape))
    found = statistics.transition_region(table, resamples=0)
    assert 0.015 < (found.p_values <= 0.05).mean() < 0.085
    assert 0.4 < (found.p_values <= 0.5).mean() < 0.6
    assert found.p_values.min() < 0.02 and found.p_value > 0.05 and found.verdict == "one peak"


@pytest.mark.parametrize(
    "overlap",
    [
        lambda w, rng: rng.beta(3, 5.5 - w / 2),
        lambda w, rng: rng.random((len(w), 1)) ** (3 / w),
        lambda w, rng: np.clip(peak(rng, w, 0.3 + w / 12, 0.15), 0, 1),
        lambda w, rng: np.round(rng.beta(3, 5.1 - w / 2) * 20) / 20,
        lambda w, rng: mixed(rng, w / 10, np.nan * w, rng.beta(w, 3)),
    ],
    ids=["skewed", "shared patterns", "ties at 1", "rounded", "gaps"],
)
def test_one_peak_is_seldom_taken_for_two(overlap):
    answers = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        table = frame([1, 3, 5, 7, 9], 1600, overlap=lambda w, _, rng=rng: overlap(w, rng))
        answers.append(statistics.transition_region(table, resamples=0).p_value <= 0.05)
    assert sum(answers) <= 1


def passing(w, rng):
    return mixed(rng, w / 10, peak(rng, w, 0.85), peak(rng, w, 0.5))


def beside(share, main, place=0.25, width=0.01):
    return lambda w, rng: mixed(rng, share + 0 * w, peak(rng, w, place, width), main(w, rng))


VERDICTS = {
    "passing": ("transition", passing),
    "into a pile at 1": ("transition", lambda w, r: mixed(r, w / 10, w**0, peak(r, w, 0.4))),
    "between two strengths": (
        "transition",
        lambda w, r: passing(np.where(w < 5, 1, 9), r),
    ),
    "past a side peak": ("transition", beside(0.03, passing)),
    "backwards": ("two peaks", lambda w, r: passing(10 - w, r)),
    "fixed shares": ("two peaks", lambda w, r: passing(5 + 0 * w, r)),
    "moving out": (
        "two peaks",
        beside(0.3, lambda w, r: peak(r, w, 0.2 + w / 15, 0.1), width=0.04),
    ),
    "side peak": ("side peak", beside(0.03, lambda w, r: peak(r, w, 0.5 + w / 25))),
    "moving past": ("side peak", beside(0.05, lambda w, r: r.beta(3, 5.5 - w / 2))),
    "moving through": ("side peak", beside(0.1, lambda w, r: peak(r, w, w / 10), 0.5)),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_weight_must_pass_from_one_peak_to_the_other(name):
    verdict, overlap = VERDICTS[name]
    found = statistics.transition_region(frame(range(1, 10), 1600, overlap=overlap), resamples=0)
    assert found.p_value < 1e-3 and found.found == (verdict == "transition")
    assert found.verdict == verdict
    assert (1 <= found.lower <= found.upper <= 9) == found.found
    if "side peak" in name:
        assert (found.side_peak, found.side_peak_share) == pytest.approx((0.25, 0.03), abs=0.011)
    if name == "passing":
        assert np.isnan(found.side_peak) and found.valleys.between(0.6, 0.76).all()


def test_strengths_with_few_samples_are_not_tested():
    table = frame(range(1, 10), 300, overlap=passing).query("strength != 5 or sample < 29")
    found = statistics.transition_region(table, resamples=0)
    assert found.found and found.p_values.isna().tolist() == [k == 5 for k in range(1, 10)]
    shuffled = statistics.transition_region(table.sample(frac=1, random_state=0), resamples=0)
    assert shuffled.p_values.equals(found.p_values)
    for few in (table.query("sample < 29"), table.query("strength in (4, 5, 6)")):
        assert statistics.transition_region(few).verdict == "too few samples"
    two = statistics.transition_region(table.query("strength in (4, 6)"))
    assert two.verdict == "too few strengths" and not two.found and two.p_value < 0.001


def test_percentages_are_not_taken_for_overlaps():
    table = frame(range(1, 10), 50, overlap=lambda w, rng: 100 * passing(w, rng))
    with pytest.raises(ValueError, match="between 0 and 1"):
        statistics.transition_region(table)


def test_a_side_peak_hides_no_valley():
    table = frame([5], 3000, overlap=beside(0.03, passing))
    found = statistics.overlap_valleys(table).query("p_value < 0.01")
    assert found.low_peak.tolist() == pytest.approx([0.25, 0.5], abs=0.03)
    assert found.share_above.tolist() == pytest.approx([0.97, 0.485], abs=0.02)
    single = frame([5], 3000, overlap=lambda w, rng: peak(rng, w, 0.5))
    assert statistics.overlap_valleys(single).query("p_value < 0.01").empty


def test_the_detectable_depth_is_found_as_often_as_promised():
    depth, error = statistics.detectable_depth(400, power=0.5, trials=16)
    assert 0 < error < 0.1
    half = power.separation(depth) / 2
    density = stats.norm.pdf(np.linspace(0, 0.3, 999)[:, None], [-half, half], 0.07).sum(axis=1)
    assert 1 - density[0] / density.max() == pytest.approx(depth, abs=1e-3)

    def planted(w, rng):
        return mixed(rng, 0.5, peak(rng, w, 0.5 + half, 0.07), peak(rng, w, 0.5 - half, 0.07))

    found = statistics.transition_region(frame(range(50), 400, overlap=planted), resamples=0)
    assert 0.3 < (found.p_values <= 0.05).mean() < 0.7
    assert np.isnan(statistics.detectable_depth(30, strengths=10**6, trials=2)[0])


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
