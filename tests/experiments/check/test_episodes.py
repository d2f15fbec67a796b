"""`check_episodes` on logs of many kinds."""

import gymnasium
import numpy as np
import pytest
from scipy import special

from distlqr.agents import Transitions
from distlqr.agents.core.logs import read_episodes
from distlqr.experiments import check_episodes

SCORES = special.ndtri((np.arange(256) + 0.5) / 256)


def one_step(observations, costs):
    ended = np.ones(len(costs), bool)
    return Transitions(observations, np.zeros(len(costs), int), costs, observations, ended, ended)


def as_transitions(episodes, **more):
    def column(key, part=slice(None)):
        return np.concatenate([np.asarray(episode[key])[part] for episode in episodes])

    return {
        "observations": column("observations", slice(-1)),
        "actions": column("actions"),
        "costs": -column("rewards"),
        "next_observations": column("observations", slice(1, None)),
        "last": column("truncations"),
        **more,
    }


@pytest.mark.parametrize("gamma", [0, 0.9, 1])
def test_returns_match_a_plain_loop(walk, rng, gamma):
    episodes = walk.logs([1, 2, 37, 5], rng)
    episodes[2]["terminations"][-1] = True
    costs, discounts = read_episodes(episodes).returns(gamma)
    tails = [(each["rewards"][t:], each["terminations"][-1]) for each in episodes for t in range(len(each["rewards"]))]
    assert costs == pytest.approx([-sum(gamma**k * r for k, r in enumerate(tail)) for tail, _ in tails])
    assert discounts == pytest.approx([0 if ended else gamma ** len(tail) for tail, ended in tails])


def test_uneven_cut_episodes_pass_the_truth_and_measure_faults_at_full_size(walk, rng):
    episodes = walk.logs(rng.integers(1, 12, 1200), rng)
    report = check_episodes(walk.critic(), episodes, walk.gamma, rewards=True)
    assert report.passed
    for percent in (50, 90, 99):
        assert report.estimates[f"coverage_{percent}"][0] == pytest.approx(percent / 100, abs=0.03)
    report = check_episodes(walk.critic(0.6, -0.4), episodes, walk.gamma, rewards=True)
    assert report.findings == ("mean too low", "too narrow")
    assert report.estimates["spread_ratio"][0] == pytest.approx(0.6, abs=0.07)
    assert report.estimates["mean_bias"][0] == pytest.approx(-0.4 / 1.349, abs=0.08)


@pytest.mark.parametrize("lengths", [[40], [40] * 3, [40] * 20, [3000] + [1] * 100])
def test_too_few_episodes_cannot_tell(walk, rng, lengths):
    report = check_episodes(walk.critic(), walk.logs(lengths, rng), walk.gamma, rewards=True)
    assert (report.verdict, report.passed, report.findings) == ("cannot tell", False, ())
    with pytest.raises(AssertionError, match="Cannot tell"):
        report.check()


def test_single_cut_steps_can_show_a_fault_but_never_pass(walk, rng):
    episodes = walk.logs([1] * 3000, rng)
    assert "only 20% of the returns" in check_episodes(walk.critic(), episodes, 0.8, True)._headline()
    assert check_episodes(walk.critic(spread=0.4), episodes, 0.8, True).findings == ("too narrow",)
    episodes[0]["actions"][:] = 1  # the next action is no longer the only one there is
    report = check_episodes(walk.critic(), episodes, 0.8, True)
    assert report.verdict == "cannot tell"
    assert "Give policy=" in report.notes[0]
    assert "Give policy=" in report._repr_html_()
    assert check_episodes(walk.critic(spread=0.4), episodes, 0.8, True, policy=walk.policy).findings == ("too narrow",)


@pytest.mark.parametrize("limits", [[2], [1, 2, 3]])
def test_giving_up_a_last_step_does_not_favour_terminal_ones(rng, limits):
    """Each step costs its action and ends with chance 1/2. Keeping every terminal step would lower the mean by 0.2."""
    episodes = []
    for end, limit in zip(rng.geometric(0.5, 4000), rng.choice(limits, 4000), strict=True):
        steps = np.arange(min(end, limit)) + 1
        actions = rng.integers(2, size=len(steps))
        flags = {"terminations": steps == end, "truncations": (steps == limit) & (steps != end)}
        episodes.append(
            {"observations": np.zeros(len(steps) + 1, int), "actions": actions, "rewards": -actions} | flags
        )
    later = np.sort(rng.binomial(rng.geometric(0.5, 100_000) - 1, 0.5))[50::100]
    report = check_episodes(lambda states, actions: actions[:, None] + later, episodes, 1.0)
    assert report.findings == ()
    assert report.estimates["mean"][0] == pytest.approx(report.predicted_mean, abs=0.04)


def test_episodes_that_were_cut_for_their_last_step_do_not_accuse_a_right_critic(walk, rng):
    episodes = []
    for episode in walk.logs([40] * 600, rng):
        steps = 1 + np.argmax(np.append(episode["observations"][1:-1, 0] > 1, True))
        episodes.append({key: value[: steps + (key == "observations")] for key, value in episode.items()})
    episodes[0]["actions"][0] = 1  # so that the next action is unknown
    report = check_episodes(walk.critic(), episodes, 0.8, True)
    assert report.verdict == "cannot tell"
    assert "Give policy=" in report._headline()
    assert check_episodes(walk.critic(), episodes, 0.8, True, policy=walk.policy).passed
    assert "too narrow" in check_episodes(walk.critic(spread=0.5), episodes, 0.8, True).findings


def test_transitions_give_the_same_report_and_may_be_shuffled_or_off_policy(walk, rng):
    episodes = walk.logs([20] * 150, rng)
    columns = as_transitions(episodes)
    expected = check_episodes(walk.critic(), episodes, 0.8, True).estimates
    found = check_episodes(walk.critic(), Transitions(**columns), 0.8, True).estimates
    assert np.array(list(found.values())) == pytest.approx(np.array(list(expected.values())), abs=1e-3)
    order = rng.permutation(3000)
    shuffled = Transitions(**{name: column[order] for name, column in columns.items()})
    assert check_episodes(walk.critic(), shuffled, 0.8, True).verdict == "cannot tell"

    explored = (rng.random(3000) < 0.3).astype(int)
    columns |= {"actions": explored, "costs": columns["costs"] - explored}
    off_policy = Transitions(**columns, next_actions=0 * explored)
    assert check_episodes(walk.critic(), off_policy, 0.8, True).findings == ()
    assert check_episodes(walk.critic(), Transitions(**columns), 0.8, True).findings == ("mean too low",)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_minari_dataset_with_dict_observations(walk, rng, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    from minari.data_collector import EpisodeBuffer

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    episodes = [each | {"observations": {"x": each["observations"]}} for each in walk.logs([30] * 40, rng)]
    space = gymnasium.spaces.Dict(x=walk.Env.observation_space)
    buffers = [EpisodeBuffer(**episode) for episode in episodes]
    minari.create_dataset_from_buffers("walk-v0", buffers, observation_space=space, action_space=walk.Env.action_space)
    narrow = walk.critic(spread=0.4)
    reports = [
        check_episodes(lambda seen, actions: narrow(seen["x"], actions), logs, 0.8, rewards=True)
        for logs in (minari.load_dataset("walk-v0"), episodes)
    ]
    assert reports[0].findings == ("too narrow",)
    assert reports[0].estimates == reports[1].estimates


LAWS = {  # how costs are drawn at x, the critic, and the findings
    "the pooled law": (
        lambda x, z: x**2 + z,
        lambda x: 0 * x + np.sort(SCORES**2 + SCORES[np.arange(256) * 97 % 256]),
        ("mean unsteady",),
    ),
    "a pooled spread": (
        lambda x, z: np.where(x > 0, 1.5, 0.5) * z,
        lambda x: 0 * x + np.outer([0.5, 1.5], SCORES).ravel(),
        ("wrong shape",),
    ),
    "no far tail": (lambda x, z: x + z, lambda x: x + np.minimum(SCORES, 1.3), ("tail cut off",)),
    "narrow, far from zero": (lambda x, z: 1e4 + z, lambda x: 0 * x + 1e4 + 0.7 * SCORES, ("too narrow",)),
    "a point": (lambda x, z: x + z, lambda x: x, ("too narrow",)),
    "25 right quantiles": (lambda x, z: x + z, lambda x: x + special.ndtri(np.arange(0.02, 1, 0.04)), ()),
    "an invented crash": (lambda x, z: x + z, lambda x: x + np.append(SCORES[:-3], [10] * 3), ("tail too heavy",)),
    "a crash beyond the last quantile": (
        lambda x, z: x + np.where(z > 2.33, 10, z),
        lambda x: x + SCORES[4::8],
        ("tail cut off",),
    ),
    "no noise, and a smooth error": (lambda x, z: x + 5, lambda x: 1.002 * x + 5, ()),
    "a blurred coin": (lambda x, z: x + np.sign(z), lambda x: x + np.sign(SCORES) + 0.01 * (1 + SCORES), ()),
    "a learned point mass": (lambda x, z: x + 5, lambda x: x + 5.001 + 1e-4 * SCORES, ()),
    "nothing at all": (lambda x, z: 0 * x, lambda x: 0 * x, ()),
}


@pytest.mark.parametrize("name", LAWS)
def test_laws_of_many_shapes(rng, name):
    draw, predict, findings = LAWS[name]
    x = rng.normal(size=3000)
    report = check_episodes(lambda x, _: predict(x), one_step(x[:, None], draw(x, rng.normal(size=3000))), 0.9)
    assert (report.findings, report.passed) == (findings, not findings)
    for _, _, interval, tolerance, limits, reading in report._tables()[0][1]:
        assert reading
        bounds = {"within tolerance": tolerance, "small fault at most": limits}.get(reading, interval)
        low, high = map(float, bounds.replace("under", "0 to").split(" to "))
        assert all(low <= float(end) <= high for end in interval.split(" to "))
    if name in ("a blurred coin", "a learned point mass"):
        assert report.estimates["coverage_90"][0] == pytest.approx(0.9, abs=0.06)


def test_the_cvar_is_judged_at_the_chosen_level(rng):
    logs = one_step(np.zeros((20_000, 1)), rng.normal(size=20_000))

    def report(atoms, level, logs=logs):
        return check_episodes(lambda x, _: x + atoms, logs, 0.9, level=level)

    five = special.ndtri([0.1, 0.3, 0.5, 0.7, 0.9])
    assert report(five, 0.6).passed
    for atoms, level, needed in ((five, 0.95, 20), (SCORES[4::8], 0.99, 100)):
        assert report(atoms, level).verdict == "cannot tell"
        assert f"which needs {needed}." in report(atoms, level)._headline()
    exact = report(SCORES, 0.99)
    assert exact.passed
    assert exact.estimates["cvar"][0] == pytest.approx(2.665, abs=0.08)
    assert "worst 1% (CVaR)" in str(exact)
    assert report(np.minimum(SCORES, 2), 0.8).passed
    assert report(np.minimum(SCORES, 2), 0.99).findings == ("tail cut off",)
    assert report(np.where(SCORES > 1.3, 1.14, 1.08) * SCORES + 0.08, 0.95).findings == ("CVaR too high",)
    assert "a pass needs 10" in report(SCORES, 0.99, logs.first(600))._headline()
    with pytest.raises(ValueError, match="level"):
        report(SCORES, 95)


@pytest.mark.parametrize(("width", "coverage"), [(0, 0), (0.5, 0.59), (1, 0.9)])
def test_slight_noise_beside_large_values_still_counts(rng, width, coverage):
    x = rng.uniform(0, 1000, (2000, 1))
    report = check_episodes(lambda x, _: x + width * SCORES, one_step(x, x[:, 0] + rng.normal(size=2000)), 0.9)
    assert report.passed == (width == 1)
    assert report.estimates["coverage_90"][0] == pytest.approx(coverage, abs=0.03)


def test_a_catastrophe_that_the_logs_lack_is_no_finding(rng):
    def predict(x, _):
        return np.append(SCORES[4::8], 1000), np.tile([0.99 / 32] * 32 + [0.01], (len(x), 1))

    report = check_episodes(predict, one_step(np.zeros((200, 1)), rng.normal(size=200)), 0.9)
    assert report.verdict == "cannot tell"
    report = check_episodes(predict, one_step(np.zeros((3000, 1)), rng.normal(size=3000)), 0.9)
    assert "mean too high" in report.findings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observations": np.zeros((3, 1))}, r"episodes\[1\] has 3 rewards, so it needs 4 observations; found 3"),
        ({"observations": np.zeros((4, 2))}, "one form"),
        ({"rewards": [0, np.nan, 0]}, "rewards must be finite"),
        ({"rewards": []}, "at least one step"),
        ({"terminations": [False, True, False]}, "goes on after step 1"),
        ({"terminations": [0, 0, np.nan]}, r"terminations of episodes\[1\] must be finite"),
        ({"truncations": True}, "needs 3 truncations"),
    ],
)
def test_a_bad_episode_is_named(walk, rng, change, message):
    first, second = walk.logs([3, 3], rng)
    with pytest.raises(ValueError, match=message):
        check_episodes(walk.critic(), [first, second | change], 0.8)


@pytest.mark.parametrize(("episodes", "message"), [([], "empty"), ("walk-v0", "load_dataset"), ([{}], "lacks")])
def test_what_is_not_episodes_is_refused(walk, episodes, message):
    with pytest.raises(ValueError, match=message):
        check_episodes(walk.critic(), episodes, 0.8)
