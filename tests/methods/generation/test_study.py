import numpy as np
import pytest

from fractile.methods.generation.settings import StudySettings
from fractile.methods.generation.study import SimulatedHistory, replicate, summarise

PANELS = 1000


@pytest.fixture(scope="module")
def study():
    return 100 * summarise(replicate(range(PANELS), StudySettings())).set_index("estimator")


@pytest.mark.parametrize(
    ("estimator", "mean", "std"),
    [("1", 1.695, 0.040), ("1_exact", 1.778, 0.044), ("3", 2.082, 0.093)],
)
def test_estimators_with_a_pricing_model_match_an_independent_study(study, estimator, mean, std):
    assert study.loc[estimator, ["mean", "std"]].to_list() == pytest.approx([mean, std], abs=0.02)


def test_the_noisy_cases_match_it_within_three_standard_errors(study):
    error = 3 * study["std"] / np.sqrt(PANELS)
    for case, column, value in [
        ("population_geometric", "root_mean_variance", 1.786),
        ("population_arithmetic", "root_mean_variance", 2.077),
    ]:
        assert study.loc[case, column] == pytest.approx(value, abs=error[case])
    assert study.loc["5", "negative_share"] == pytest.approx(16, abs=3.5)


def test_the_sixth_estimator_is_the_independent_studys_without_the_year_effects(study):
    """That study took raw means, which also differ by the years in which a dynasty is seen."""
    raw, centred = [], []
    for number in range(PANELS):
        economy = SimulatedHistory.draw(np.random.default_rng([0, number]), StudySettings())
        returns = np.where(economy.seen[:, :11], economy.returns(11), np.nan)
        raw.append(100 * np.nanmean(returns, axis=1).std(ddof=1))
        centred.append(100 * np.nanmean(returns - np.nanmean(returns, axis=0), axis=1).std(ddof=1))
    assert [np.mean(raw), np.std(raw)] == pytest.approx([3.207, 0.659], abs=3 * 0.659 / PANELS**0.5)
    assert study.loc["6_long", "mean"] == pytest.approx(np.mean(centred), rel=1e-9)


def test_correcting_for_estimated_premia_leaves_the_variance_unbiased(study):
    # Uncorrected, the arithmetic estimate would be 0.12 point too high.
    found = study["root_mean_variance"]
    assert found["4"] == pytest.approx(found["3"], abs=0.05)
    assert found["2"] == pytest.approx(found["1"], abs=0.05)


def test_a_loss_of_more_than_everything_is_floored_in_the_true_geometric_average(monkeypatch):
    settings = StudySettings(dynasties=20)
    economy = SimulatedHistory.draw(np.random.default_rng(0), settings)
    economy.alpha[0, -1] = -5
    monkeypatch.setattr(SimulatedHistory, "draw", lambda *_: economy)
    growth = 1 + economy.returns(36)
    growth[0, -1] = 0.01
    expected = (growth.prod(axis=1) ** (1 / 36)).var(ddof=1)
    assert replicate(range(1), settings)[0, 0] == pytest.approx(expected)


def test_a_replicate_is_the_same_in_any_task():
    settings = StudySettings(dynasties=20)
    assert np.array_equal(replicate(range(4), settings)[2:], replicate(range(2, 4), settings))
