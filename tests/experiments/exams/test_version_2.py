"""Version 2 is frozen, its truths are true, and its card makes sense of point masses."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from distlqr.analytic import FiniteMDP, score
from distlqr.experiments import exam
from distlqr.experiments.evaluation import CONTROLS, assess, control
from distlqr.experiments.evaluation.findings import findings
from distlqr.experiments.evaluation.symptoms import pooled_symptoms
from distlqr.experiments.exams.candidates import exam_spec
from distlqr.experiments.exams.definition import digest, load_exam
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.output.markup import latex_table
from distlqr.experiments.registry import CRITICS

EXAM = load_exam(2)
NEW = [*EXAM.families["finite"], *EXAM.families["nonlinear"]]
LEVELS = (np.arange(256)[:, None] + 0.5) / 256


def test_the_frozen_digests_have_not_been_rewritten_and_the_linear_tasks_are_version_1_s():
    digests, old = EXAM.shipped()["digests"], load_exam(1).shipped()["digests"]
    assert (len(digests), fingerprint(digests)) == (36, "17bb24f97468")
    for name in EXAM.families["linear"]:
        assert EXAM.build(name).config() == load_exam(1).build(name).config()
        assert [digests[f"{name}/{seed}"] for seed in EXAM.seeds] == [old[f"{name}/{seed}"] for seed in EXAM.seeds]
    assert sum(EXAM.truth_file(name).stat().st_size for name in EXAM.tasks) < 3e6


@pytest.mark.parametrize("name", NEW)
def test_the_data_have_not_drifted_and_fresh_rollouts_agree_with_the_truth(name):
    task = EXAM.build(name)
    assert digest(*EXAM.cells([None], name, 0)) == EXAM.shipped()["digests"][f"{name}/0"]
    queries = np.arange(3, len(task.states), len(task.states) // 4)
    costs = np.array([task.sampled_costs(query, 8000, seed=99) for query in queries])
    law = task.law[queries]
    # The expected W1 of n draws is at most the integral of sqrt(F (1 - F) / n).
    grid = np.linspace(law.ppf(0), law.ppf(1), 2000)
    noise = np.trapezoid(np.sqrt(law.cdf(grid) * law.sf(grid) / 8000), grid, axis=0)
    assert score(costs, None, law).w1.mean() < 2 * noise.mean()


@pytest.mark.parametrize("name", ["basic", "horizon"])
def test_a_linear_table_is_the_exact_law(name):
    task = EXAM.build(name)
    exact = task.loop.cost(task.states[:2], task.actions[:2])
    assert (np.abs(task.law[:2].ppf(LEVELS) - exact.ppf(LEVELS)).mean(axis=0) < 1e-3 * exact.std()).all()


@pytest.mark.parametrize("name", ["lake", "cliff"])
def test_the_data_obey_the_truth_s_bellman_equation(name):
    task = EXAM.build(name)
    data, simulator = task.transitions(100_000, 1), task.simulator
    policy = (1 - simulator.epsilon) * np.eye(4)[simulator.actions] + simulator.epsilon / 4
    means = FiniteMDP(simulator.table(), task.gamma).cost(policy, np.arange(len(policy))[:, None], np.arange(4)).mean()
    now, later = (
        means[states.argmax(axis=1), actions.argmax(axis=1)]
        for states, actions in ((data.observations, data.actions), (data.next_observations, data.next_actions))
    )
    assert stats.ttest_1samp(data.costs + task.gamma * ~data.terminated * later - now, 0).pvalue > 1e-3
    assert 0.3 < np.mean(data.actions.argmax(axis=1) != simulator.actions[data.observations.argmax(axis=1)]) < 0.45


def test_the_controls_show_every_new_task_to_be_worth_sitting():
    shipped = {standing.name: standing for standing in EXAM.baselines()}
    for name in NEW:
        assert min(shipped[each].means(name)["w1_vs_point"] for each in ("blind", "normal", "one-shape")) > 0.2


def test_every_critic_is_shipped_on_three_seeds():
    shipped = {standing.name: standing for standing in EXAM.baselines()}
    assert set(shipped) == {*CRITICS, *CONTROLS}
    for name in CRITICS:
        assert shipped[name].seeds == EXAM.seeds
        assert 0 < shipped[name].score_on(EXAM.families.get(CRITICS[name].family, EXAM.tasks)) < np.inf
    assert [name for name, standing in shipped.items() if standing.score is None] == ["counting", "plugin"]


@pytest.mark.parametrize("name", EXAM.tasks)
def test_a_truth_is_ten_times_as_good_as_the_best_critic(name):
    law = EXAM.build(name).law
    checked = law[np.linspace(0, len(law.mean()) - 1, 16).astype(int)]
    error = law.error / score(checked.median()[:, None], None, checked).w1.mean()
    assert 0 < 10 * error <= min(each.score_on([name]) or np.inf for each in EXAM.baselines())


def test_every_baseline_sits_with_its_tuned_rate_and_version_1_keeps_the_default():
    assert set(EXAM.tuned) == set(CRITICS) - {"split", "plugin", "counting"}
    assert exam_spec(EXAM, "iqn").options["learning_rate"] == 0.01
    assert exam_spec(load_exam(1), "iqn").options["learning_rate"] == 0.003
    assert [exam_spec(EXAM, name).build(0.9, 0).settings.atoms for name in ("quantile", "fixed-c51")] == [128, None]


@pytest.mark.parametrize("name", ["basic", "lake", "cliff", "climb", "wealth"])
def test_the_score_and_the_words(name):
    task = EXAM.build(name)
    states, law = task.states[::4], task.law[::4]
    exact, mean, median = law.ppf(LEVELS).T, control("mean-only", law), law.median()[:, None]
    unit = np.abs(exact - median).mean()

    def judged(values):
        row = pooled_symptoms(assess(values, states, law, check_sign=False))
        return row["w1_vs_point"], findings(row, None, score="w1_vs_point")

    assert judged(median)[0] == pytest.approx(1)
    assert "too narrow" in judged(mean)[1]
    assert judged(law.ppf((np.arange(1024)[:, None] + 0.5) / 1024).T)[1] == []
    assert judged(exact + unit)[0] == pytest.approx(1, rel=0.15)
    assert pooled_symptoms(assess(exact + unit, states, law, check_sign=False))["shape_w1_vs_point"] < 0.2
    assert "mean too high" in judged(exact + 0.3 * unit)[1]
    assert "too narrow" in judged(mean + 0.7 * (exact - mean))[1]
    assert "too wide" in judged(mean + 1.3 * (exact - mean))[1]


@pytest.mark.usefixtures("no_workers")
def test_a_quick_exam_is_unofficial(cli):
    card = exam("mean-only", version=2, quick=True, jobs=1, out="run")
    assert card.score is None
    assert "unofficial" in str(card)
    header, lines = card.ranking()
    assert header[3:6] == ["linear", "finite", "nonlinear"]
    assert next(line[-2] for line in lines if line[0] == "mean-only (shipped)") == "1.000"
    assert "mean-only over it" in Path("run/ranking.tex").read_text()
    assert [list(row["densities"]["typical"])[1] for row in card.rows] == ["exact", "exact_cdf", "exact_cdf"]
    assert "exam_version is 2" in cli("exam", "--task", "scarce", "--out", "run", code=2).err
    assert "chooses its own tasks" in cli("exam", "--quick", "--seed", 1, code=2).err
    assert "and not 3" in cli("exam", "--exam-version", 3, code=2).err


@pytest.mark.usefixtures("blank_pictures")
def test_an_export_of_version_2_is_graded(cli):
    cli("exam", "--exam-version", 2, "--export", "data", "--task", "lake", "--seed", 0)
    assert np.load("data/lake/0/transitions.npz")["terminated"].any()
    returns = -EXAM.build("lake").law.ppf(LEVELS).T
    np.savez("data/lake/0/predictions.npz", values=returns, **np.load("data/lake/0/queries.npz"))
    assert "sign" not in cli("exam", "--grade", "data", "--rewards").err
    (row,) = json.loads(Path("data/results.json").read_text())["results"]
    assert row["w1_vs_point"] == pytest.approx(row["floor_w1_vs_point"])


def test_users_text_stays_text_in_latex():
    lines = latex_table(["critic", "score"], [["[a]_b & 5%", 0.5], ["\\input{x}", None]]).splitlines()
    assert lines[4:6] == [r"{}[a]\_b \& 5\% & 0.500 \\", r"\textbackslash{}input\{x\} & - \\"]
