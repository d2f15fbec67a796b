"""Tables of steps, as people keep them, give the episodes that they hold."""

import numpy as np
import pandas as pd
import pytest

from distlqr.agents import Transitions
from distlqr.agents.core.logs import read_episodes

LENGTHS = [3, 1, 4, 2]
ENDED = [True, True, False, False]


@pytest.fixture
def episodes(rng):
    return [
        {
            "observations": rng.normal(size=(length + 1, 2)).round(5),
            "actions": rng.integers(3, size=length),
            "rewards": rng.normal(size=length).round(5),
            "terminations": (np.arange(length) == length - 1) & ended,
            "truncations": (np.arange(length) == length - 1) & (not ended),
        }
        for length, ended in zip(LENGTHS, ENDED, strict=True)
    ]


@pytest.fixture
def frame(episodes):
    rows = [
        (f"run {i}", t, *each["observations"][t], each["actions"][t], each["rewards"][t], *each["observations"][t + 1])
        for i, each in enumerate(episodes)
        for t in range(len(each["rewards"]))
    ]
    names = ["episode", "step", "obs_0", "obs_1", "action", "reward", "next_obs_0", "next_obs_1"]
    flags = {"terminated": "terminations", "truncated": "truncations"}
    return pd.DataFrame(rows, columns=names).assign(
        **{name: np.concatenate([each[key] for each in episodes]) for name, key in flags.items()}
    )


def with_arrays(frame):
    arrays = {"state": frame[["obs_0", "obs_1"]], "next_state": frame[["next_obs_0", "next_obs_1"]]}
    return frame.drop(columns=frame.filter(like="obs")).assign(**{k: list(v.to_numpy()) for k, v in arrays.items()})


def assert_same(found, expected):
    for name, value in vars(read_episodes(expected)).items():
        np.testing.assert_array_equal(getattr(read_episodes(found), name), value, name, strict=True)


TABLES = {
    "as it is": lambda frame: frame,
    "a dict": lambda frame: frame.to_dict("list"),
    "interleaved": lambda frame: frame.sort_values("step", kind="stable"),
    "interleaved, with no step": lambda frame: frame.sort_values("step", kind="stable").drop(columns="step"),
    "steps backwards": lambda frame: frame.sort_values(["episode", "step"], ascending=[True, False]),
    "an index": lambda frame: frame.set_index(["episode", "step"]).drop(columns="truncated"),
    "flags alone": lambda frame: frame.drop(columns=["episode", "step"]),
    "a step that restarts": lambda frame: frame.drop(columns=["episode", "truncated"]),
    "done": lambda frame: frame.assign(done=frame.terminated | frame.truncated).drop(columns="terminated"),
    "costs": lambda frame: frame.assign(cost=-frame.reward).drop(columns="reward"),
    "columns in any order": lambda frame: frame[frame.columns[::-1]].assign(action_prob=0.5, note="x"),
    "arrays in cells": with_arrays,
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(frame, episodes, name):
    assert_same(TABLES[name](frame), episodes)


FILES = {
    "pandas": lambda frame: frame.to_csv(),
    "semicolons and decimal commas": lambda frame: frame.to_csv(sep=";", decimal=",", index=False),
    "tabs and capitals": lambda frame: frame.to_csv(sep="\t").upper(),
    "a title and empty rows": lambda frame: "Rewards, by step\n\n" + frame.to_csv().replace("\n", "\r\n,,,\r\n"),
    "names with spaces": lambda frame: frame.rename(columns=lambda name: name.title().replace("_", " ")).to_csv(),
    "a header in a comment": lambda frame: "# " + frame.drop(columns="episode").to_csv(index=False, sep=" "),
    "whole numbers with a point": lambda frame: frame.astype({"action": float}).to_csv(),
    "two files joined": lambda frame: frame[:4].to_csv() + frame[4:].to_csv(),
    "arrays in cells": lambda frame: with_arrays(frame).to_csv(),
}


@pytest.mark.parametrize("name", FILES)
def test_csv_files(frame, episodes, tmp_path, name):
    (tmp_path / "log.CSV").write_text(FILES[name](frame), "utf-8-sig", newline="")
    assert_same(tmp_path / "log.CSV", episodes)


def test_an_npz_file_with_d4rls_names(frame, episodes, tmp_path):
    table = with_arrays(frame)
    names = {"observations": "state", "next_observations": "next_state", "actions": "action", "rewards": "reward"}
    names |= {"terminals": "terminated", "timeouts": "truncated"}
    np.savez(tmp_path / "log.npz", infos=[{}], **{name: table[column].tolist() for name, column in names.items()})
    assert_same(str(tmp_path / "log.npz"), episodes)


def test_a_missing_step_ends_the_run_before_it(frame):
    logs = read_episodes(frame[4:].drop(columns=["next_obs_0", "next_obs_1"], index=6))
    assert logs.costs.tolist() == (-frame.reward[[4, 8]]).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("False,True", ",True"), r"log.csv: line 9, column 9: a number is missing"),
        (lambda text: text.replace("False,True", "FALSCH,WAHR"), "'FALSCH' is not a plain finite number"),
        (lambda text: text.replace("reward", "payoff"), "no column holds the rewards"),
        (lambda text: text.split("\n", 1)[1], "no column holds the observations"),
        (lambda text: text.replace("terminated,truncated", "done,x"), "done does not tell"),
        (lambda text: text.replace("obs_1,action", "obs_0,action"), "repeats an earlier one"),
        (lambda text: text.replace("run 3", "run 0"), "the same step twice"),
        (lambda text: text.replace("run 3", ""), "'episode' has empty cells"),
        (lambda text: text.replace(".", ","), "line 2 has 15 cells"),
        (lambda text: text.replace("-0.1321", "(0.1321)"), r"'\(0.1321\)' is not a plain"),
        (lambda text: "", "it is empty"),
    ],
)
def test_what_is_unclear_is_named(frame, tmp_path, change, message):
    (tmp_path / "log.csv").write_text(change(frame.to_csv(index=False)))
    with pytest.raises(ValueError, match=message):
        read_episodes(tmp_path / "log.csv")


@pytest.mark.parametrize("limits", [[3], [2, 3, 5]])
def test_without_next_observations_the_chance_of_ending_is_kept(rng, limits):
    lives, cuts = rng.geometric(0.2, 20_000), rng.choice(limits, 20_000)
    ends = np.cumsum(np.minimum(lives, cuts)) - 1
    zeros, terminals, timeouts = np.zeros((3, ends[-1] + 1))
    terminals[ends], timeouts[ends] = lives <= cuts, lives > cuts
    data = Transitions.from_rewards(zeros, zeros, zeros, terminals=terminals, timeouts=timeouts)
    assert data.terminated.mean() == pytest.approx(0.2, abs=0.006)
