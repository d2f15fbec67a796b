"""Predictions come from `FiniteMDP` on altered tables, and from small agents that share no code with the probe."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import expectile

from distlqr.analytic import FiniteMDP, score
from distlqr.envs import ProbeEnv
from distlqr.envs.probe import INDEX, ProbeEnvV1
from distlqr.experiments import probe
from distlqr.experiments.probes.prediction import Prediction
from distlqr.experiments.probes.update import FixedPoints, Update

small = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "probe" / "small_agents.py")))
ENV = ProbeEnv()
PAIRS = np.indices((12, 2))
BEST = FiniteMDP(ENV.P, 0.9).optimal_policy()


def law(change=lambda state, *outcome: [outcome], gamma=0.9, exploration=0.0):
    """The costs when `change` turns each outcome into a list of others."""
    P = [[[new for old in ENV.P[s][a] for new in change(s, *old)] for a in (0, 1)] for s in range(12)]
    return FiniteMDP(P, gamma).cost((1 - exploration) * BEST + exploration / 2, *PAIRS, tol=1e-5)


def quantiles(costs, count=20):
    return np.moveaxis(costs.ppf(((np.arange(count) + 0.5) / count)[:, None, None]), 0, -1)


def cut_ends(state, p, next_state, reward, ended):
    cut = ENV.cut_chances[state]
    return [(p * cut, next_state, reward, True), (p * (1 - cut), next_state, reward, ended)]


def mean_follows(state, p, next_state, reward, ended, values=law().mean().min(axis=1)):  # noqa: B008
    return [(p, next_state, reward - (0 if ended else 0.9 * values[next_state]), True)]


TABLES = {
    "time-limit-as-end": (Update(cut_is_end=True), {"change": cut_ends}),
    "wrong-discount": (Update(gamma=0.99), {"gamma": 0.99}),
    "mean-target": (Update(mean_target=True), {"change": mean_follows}),
    "off-policy-steps": (Update(worse_share=0.25), {"exploration": 0.5}),
    "clipped": (Update(reward_clip=1), {"change": lambda s, p, t, r, end: [(p, t, np.clip(r, -1, 1), end)]}),
    "entropy-bonus": (Update(bonus=0.5), {"change": lambda s, p, t, r, end: [(p, t, r + 0.45 * (not end), end)]}),
    "ignores-termination": (Update(after_end="last"), {"change": lambda s, p, t, r, end: [(p, t, r, False)]}),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_faults_fixed_point_is_that_of_its_table_and_is_named(name):
    update, settings = TABLES[name]
    costs = law(**settings)
    values = quantiles(costs, 200)
    laws = FixedPoints(ENV, Prediction(-values, np.full(values.shape, 1 / 200))).laws(update)
    for state, action in np.ndindex(12, 2):
        fixed = laws[state][action]
        assert score(-fixed.values, fixed.weights, costs[state, action]).w1 < 0.03  # what 200 quantiles allow
    assert probe(lambda _: quantiles(costs), ENV).findings == (name,)


def test_a_mean_target_is_named_when_half_of_the_targets_have_two_steps():
    """So it is for our own two-hot head. Two steps hold the whole law of a state that is two from the end."""
    one_step = quantiles(law(change=mean_follows), 100)
    two_steps = quantiles(law(), 100)
    two_steps[INDEX["far-coin"]] = one_step[INDEX["far-coin"]]
    assert probe(lambda _: np.concatenate([one_step, two_steps], axis=2), ENV).findings == ("mean-target",)


@pytest.mark.parametrize("count", [3, 10, 500])
def test_the_truth_passes_in_either_sign_and_the_wrong_one_is_named(count):
    costs = quantiles(law(), count)
    assert probe(lambda _: costs, ENV).passed
    assert probe(lambda _: -7 * costs, ProbeEnv(reward_scale=7), rewards=True).passed
    assert probe(lambda _: costs, ENV, rewards=True).findings == ("wrong-sign",)


def test_a_few_samples_at_each_call_are_pooled(rng):
    table = quantiles(law(), 100)

    def samples(_):
        return np.take_along_axis(table, rng.integers(100, size=(12, 2, 8)), axis=2)

    assert probe(samples, ENV).passed


def test_a_normal_critic_is_judged_by_its_moments_but_a_mirrored_law_fails():
    def normal(costs):
        return costs.mean()[..., None] + costs.std()[..., None] * ndtri((np.arange(64) + 0.5) / 64)

    report = probe(lambda _: normal(law()), ENV)
    assert report.passed
    assert "means and deviations were judged" in str(report)
    assert probe(lambda _: normal(law(cut_ends)), ENV).findings == ("time-limit-as-end",)
    assert not probe(lambda _: 2 * law().mean()[..., None] - quantiles(law()), ENV).passed


def test_allow_forgives_only_what_it_names():
    costs = quantiles(law(cut_ends, gamma=0.8))
    report = probe(lambda _: costs, ENV, allow="wrong-discount")
    assert set(report.findings) == {"wrong-discount", "time-limit-as-end"}
    with pytest.raises(AssertionError, match=r"gamma = 0\.80"):
        report.check()
    probe(lambda _: costs, ENV, allow=report.findings).check()
    costs[INDEX["fork"], 0] += 0.25  # and something else besides
    assert not probe(lambda _: costs, ENV, allow=report.findings).passed


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        (np.zeros((12, 2, 5)), "Train longer"),
        (quantiles(law(gamma=0)), "target network"),
        (0.3 * quantiles(law()), "0.3 times"),
    ],
)
def test_what_fits_no_fault_is_unexplained(costs, words):
    report = probe(lambda _: costs, ENV)
    assert report.findings == ("unexplained",)
    assert words in " ".join(str(report).split())


def test_a_support_that_is_too_coarse_cannot_pass_and_names_a_scale():
    support = np.linspace(-1000, 1000, 101)
    shares = np.clip(1 - np.abs(quantiles(law())[..., None] - support) / 20, 0, 1)
    report = probe(lambda _: (support, shares.mean(axis=2)), ENV)
    assert not report.passed
    assert "too coarse" in str(report)
    assert "reward_scale=200" in str(report)


def test_an_untrained_categorical_critic_is_not_accused_of_several_faults_at_once():
    assert report_on(small.agent(small.varied("c51", 15))).findings == ("unexplained",)


def report_on(agent):
    return probe(agent.predict, agent.env, rewards=True)


def quick(kind, *faults, **changes):
    atoms = {"qr": 16, "c51": 21}[kind]
    settings = small.Settings(kind, faults, atoms=atoms, bound=5, exploration=0.5, learning_rate=0.02, steps=8000)
    return small.agent(replace(settings, **changes))


@pytest.mark.parametrize("kind", ["qr", "c51"])
def test_a_right_agent_is_told_to_train_longer_and_then_passes(kind):
    agent = quick(kind)
    assert report_on(agent.learn(400)).findings == ("unexplained",)
    report_on(agent.learn()).check()


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("qr", "max-per-atom"),
        ("qr", "huber-shrinkage"),
        ("qr", "dropped-quantiles"),
        ("qr", "off-policy-steps"),
        ("c51", "mixed-rows"),
        ("c51", "lost-mass"),
        ("c51", "autoreset-step"),
        ("c51", "ignores-termination"),
    ],
)
def test_a_trained_agents_fault_is_named_first(kind, fault):
    assert report_on(quick(kind, fault).learn()).findings[0] == fault


V1 = ProbeEnvV1()


def settled(steps, source=-1, power=True):
    """Version 1's returns when the sure chain is learned with targets of `steps` rewards, by plain arithmetic."""
    mdp = FiniteMDP(V1.P, 0.9)
    returns = -quantiles(mdp.cost(mdp.optimal_policy(), *np.indices((19, 2)), tol=1e-5))
    for state in range(INDEX["chain-1"], 19):
        path = [state - k for k in range(steps + 1) if state - k >= INDEX["summit"]]
        returns[state] = sum(0.9**k * V1.P[each][0][0][2] for k, each in enumerate(path[:steps]))
        if len(path) > steps:
            returns[state] += (0.9**steps if power else 0.9) * returns[path[source]]
    return returns


@pytest.mark.parametrize("steps", [2, 3, 5])
def test_allowing_off_policy_steps_hides_no_fault_of_a_long_target(steps):
    def report(returns):
        return probe(lambda _: returns, V1, rewards=True, allow="off-policy-steps")

    assert report(settled(steps)).findings == ()
    assert not report(settled(steps, source=1)).passed
    assert not report(settled(steps, power=False)).passed


@pytest.mark.parametrize("fault", ["wrong-bootstrap", "wrong-discount:power", "crosses-episodes"])
def test_a_trained_agents_long_target_is_named(fault):
    agent = quick("c51", fault, version=1, n=3, exploration=0.3).learn()
    assert next(name for name in report_on(agent).findings if name != "off-policy-steps") == fault.split(":")[0]


def test_the_same_seed_is_told_from_the_resets_or_else_from_the_prediction():
    agent = quick("qr", "same-seed", steps=4000).learn()
    assert "Most resets of env" in str(report_on(agent))
    assert report_on(agent).findings == probe(agent.predict, ENV, rewards=True).findings == ("same-seed",)


def on_support(support, costs=None):
    gap = support[1] - support[0]
    return np.clip(1 - np.abs(-quantiles(costs or law())[..., None] - support) / gap, 0, 1).mean(axis=2)


@pytest.mark.parametrize("half", [10, 100])
def test_doubled_mass_is_named_on_a_coarse_or_a_fine_support(half):
    support = np.linspace(-5, 5, 2 * half + 1)
    weights = on_support(support)
    assert probe(lambda _: (support, weights), ENV, rewards=True).passed
    weights[INDEX["zero"]] = np.isin(range(len(support)), (half - 1, half + 1)) * np.linspace(0.49, 0.51, len(support))
    assert probe(lambda _: (support, weights), ENV, rewards=True).findings == ("extra-mass",)


def test_weights_that_do_not_sum_to_one_are_a_finding_and_the_rest_is_still_graded():
    support = np.linspace(-5, 5, 101)
    report = probe(lambda _: (support, 1.049 * on_support(support, law(cut_ends))), ENV, rewards=True)
    assert report.findings == ("unnormalised", "time-limit-as-end")
    assert "1.049" in str(report)


def test_expectiles_are_not_taken_for_a_huber_loss():
    levels = (np.arange(20) + 0.5) / 20
    values = np.zeros((12, 2, 20))
    for _, state, action in np.ndindex(3, 12, 2):
        atoms, weights = [], []
        for p, later, reward, ended in ENV.P[state][action]:
            atoms += list(reward + 0.9 * (not ended) * values[later, values[later].mean(1).argmax()])
            weights += [p] * 20
        values[state, action] = [expectile(atoms, level, weights=weights) for level in levels]
    report = probe(lambda _: values, ENV, rewards=True, allow="huber-shrinkage")
    assert report.findings == ("expectiles",)
    assert "huber" not in str(report).lower()


def test_a_collapsed_spread_is_named_at_the_mean_and_at_the_median():
    assert probe(lambda _: law().mean()[..., None], ENV).findings == ("collapsed-spread",)
    assert probe(lambda _: quantiles(law(), 1).repeat(8, axis=2), ENV).findings == ("collapsed-spread",)


def test_a_trained_critic_with_an_unknown_fault_is_not_told_to_train_longer():
    costs = quantiles(law())
    costs[INDEX["to-coin"]] -= 3
    report = probe(lambda _: costs, ENV)
    assert report.findings == ("unexplained",)
    assert "longer" not in str(report)


def test_a_support_that_just_covers_the_returns_gets_no_note_on_the_reward_scale():
    support = np.linspace(-3.2, 3.2, 65)
    assert "reward_scale" not in str(probe(lambda _: (support, on_support(support, law(cut_ends))), ENV, rewards=True))


def test_version_1_is_exported_and_graded(cli, tmp_path):
    folder = tmp_path / "export"
    cli("probe", "--export", folder, "--version", 1)
    assert np.load(folder / "transitions.npz")["observations"].shape == (30_000, 19)
    np.savez(folder / "predictions.npz", values=settled(1), weights=np.full((19, 2, 20), 0.06))
    out = cli("probe", "--grade", folder, "--rewards", "--allow", "unnormalised").out
    assert "passed, allowing unnormalised" in out


def test_the_search_ends_where_pruning_takes_back_each_cause_that_it_adds():
    settings = small.varied("qr", 3012, ("wrong-discount:power",), 1)
    env = ProbeEnvV1(reward_scale=settings.reward_scale)
    assert not probe(small.agent(settings).learn().predict, env, rewards=True).passed
