"""Check an exact critic, and one of half its width, in environments that have real ones' habits at random.

    python benchmarks/check/habits.py runs/check-habits.jsonl --repeats 200

It adds to the file and resumes from it. The task is `x' = x / 2 + noise` with the reward `x'`, so the return is normal.
No habit changes the law of the noise. Each check must also leave the global generators and a Monitor's log alone.
"""

# ruff: noqa: NPY002 - the global generator is one of the habits

import argparse
import json
import pickle
import random
import tempfile
import threading
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
import torch
from gymnasium import spaces, wrappers
from gymnasium.utils import EzPickle
from scipy import special
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from distlqr.experiments import check_critic
from distlqr.experiments.output.markup import markdown_table

GAMMA = 0.8
SCORES = special.ndtri((np.arange(256) + 0.5) / 256)
REACH = np.append(0, np.cumsum((GAMMA / 2) ** np.arange(60)))  # a shock's effect on the return of that many steps
DEVIATIONS = np.sqrt([GAMMA ** (2 * np.arange(steps)) @ REACH[steps:0:-1] ** 2 for steps in range(61)])
NOISES = (
    "np_random",
    "own generator",
    "generator in a closure",
    "np.random",
    "np.random, seeded by reset",
    "random",
    "torch",
    "drawn at reset",
    "partly drawn at reset",
    "data set",
    "data set that a seed rewinds",
)
ENDLESS = ("time limit", "own truncation", "data end at the limit", "rewards end at the limit", "long")
SELF_TRUNCATING = ("own truncation", "long")
FINITE = ("termination", "limit made terminal", "limit ends the return")
EXTRAS = ("closure", "outside simulator", "EzPickle", "lock", "clock", "normaliser", "Monitor", "statistics", "logger")
FORMS = ("instance", "function", "id", "VecEnv")


def draw_habits(seed):
    rng = np.random.default_rng([seed, 30])
    ending = str(rng.choice(ENDLESS + FINITE, p=np.array([4, 2, 2, 2, 0.5, 2, 2, 2]) / 16.5))
    return {
        "noise": "np_random" if rng.random() < 0.3 else str(rng.choice(NOISES)),
        "ending": ending,
        "steps": 1200 if ending == "long" else int(rng.integers(4, 13)),
        "extras": [extra for extra in EXTRAS if rng.random() < 0.2],
        "form": str(rng.choice(FORMS)),
    }


class Walk(gymnasium.Env):
    """Its observation is `x`, and the time if the return depends on that. `state` returns where `x` is kept."""

    observation_space = spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = spaces.Discrete(2)

    def __init__(self, habits, data, state):
        self.habits = habits
        self.data = data
        self.state = state or self.own_state
        self.settings = {"scale": 1.0}
        self.parts = {"generator": np.random.default_rng(0), "x": 0.0}
        self.day = 0

    def own_state(self):
        return self.parts

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        noise = self.habits["noise"]
        if seed is not None and noise == "np.random, seeded by reset":
            np.random.seed(seed)
        if noise == "generator in a closure":
            generator = np.random.default_rng(self.np_random.integers(2**31))
            self.draw = lambda: generator.normal()
        self.day = 0 if seed is not None and "rewinds" in noise else self.day + 1
        self.tape = self.np_random.normal(size=self.habits["steps"] + 40 * (self.habits["ending"] == "time limit"))
        self.time = 0
        self.state()["x"] = self.np_random.normal()
        return self.observation(), {}

    def step(self, action):
        ending = self.habits["ending"]
        over = self.time >= self.habits["steps"]
        if over and ending == "data end at the limit":
            raise IndexError("no more data")
        x = self.state()["x"] = self.state()["x"] / 2 + self.noise()
        self.time += 1
        last = self.time == self.habits["steps"]
        reward = 0 if over and ending == "rewards end at the limit" else self.settings["scale"] * (x + 1)
        return self.observation(), reward, last and ending == "termination", last and ending in SELF_TRUNCATING, {}

    def observation(self):
        return np.array([self.state()["x"], self.time * (self.habits["ending"] in FINITE)])

    def noise(self):
        match self.habits["noise"]:
            case "np_random":
                return self.np_random.normal()
            case "own generator":
                return self.parts["generator"].normal()
            case "generator in a closure":
                return self.draw()
            case "np.random" | "np.random, seeded by reset":
                return np.random.normal()
            case "random":
                return random.gauss(0, 1)
            case "torch":
                return torch.randn(1).item()
            case "drawn at reset":
                return self.tape[self.time]
            case "partly drawn at reset":
                return 0.8 * self.tape[self.time] + 0.6 * self.np_random.normal()
        return self.data(self.day * self.habits["steps"] + self.time)


class Rebuilt(Walk, EzPickle):
    def __init__(self, *arguments):
        EzPickle.__init__(self, *arguments)
        Walk.__init__(self, *arguments)


class EndAtLimit(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or truncated, False, info


class StepLogger(gymnasium.RewardWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rewards = []

    def reward(self, reward):
        self.rewards.append(reward)
        return reward


def make_env(habits, data, simulator, log):
    extras = habits["extras"]
    state = (lambda: simulator) if "outside simulator" in extras else None
    env = base = (Rebuilt if "EzPickle" in extras else Walk)(habits, lambda row: data[row % len(data)], state)
    if "EzPickle" in extras:
        base.settings["scale"] = 3.0
    if "lock" in extras:
        base.lock = threading.Lock()
    if habits["ending"] not in ("termination", *SELF_TRUNCATING):
        env = wrappers.TimeLimit(env, habits["steps"])
    if habits["ending"] == "limit made terminal":
        env = EndAtLimit(env)
    if "Monitor" in extras:
        env = Monitor(env, str(log), allow_early_resets=False)
    if "closure" in extras:
        env = wrappers.TransformReward(env, lambda reward: reward + base.state()["x"] + 1)
    if "normaliser" in extras:
        env = wrappers.NormalizeObservation(env)
        env.obs_rms.mean += 1
        env.obs_rms.var *= 4
        env.obs_rms.count = 1e12
    if "clock" in extras:
        space = spaces.Box(-np.inf, np.inf, (3,), np.float64)
        env = wrappers.TransformObservation(env, lambda seen: np.append(seen, base.time), space)
    if "statistics" in extras:
        env = wrappers.RecordEpisodeStatistics(env, stats_key="statistics")
    return StepLogger(env) if "logger" in extras else env


def critic(habits, width):
    """Of the return. With a clock, it knows nothing of the times past the limit."""
    extras = habits["extras"]
    scale = (3 if "EzPickle" in extras else 1) + ("closure" in extras)

    def predict(observations, actions):
        x, time = (2 * observations[:, :2] + 1 if "normaliser" in extras else observations[:, :2]).T
        left = np.rint(habits["steps"] - time).astype(int) if habits["ending"] in FINITE else np.full(len(x), 60)
        means = x / 2 * REACH[left] + (1 - GAMMA**left) / (1 - GAMMA)
        known = observations[:, -1] <= habits["steps"] if "clock" in extras else 1
        return (scale * known * (means + width * DEVIATIONS[left] * SCORES[:, None])).T

    return predict


def global_states():
    return pickle.dumps((np.random.get_state(), random.getstate(), torch.get_rng_state().numpy()))


def check(habits, width, seed, **options):
    """The report. It raises AssertionError if looking changed anything."""
    data = np.random.default_rng([seed, 31]).normal(size=500_000)
    simulator = {}
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "monitor.csv"

        def make():
            return make_env(habits, data, simulator, log)

        trained = make()
        trained.reset(seed=0)
        while not any(trained.step(0)[2:4]):
            pass
        gymnasium.register("Habits-v0", make, disable_env_checker=True)
        forms = {"instance": trained, "function": make, "id": "Habits-v0"}
        env = forms.get(habits["form"]) or DummyVecEnv([lambda: trained])
        before = global_states(), {path: path.read_bytes() for path in Path(folder).iterdir()}
        try:
            options["limit_ends_return"] = habits["ending"] == "limit ends the return"
            report = check_critic(critic(habits, width), env, lambda seen: 0 * seen[:, 0], GAMMA, True, seed, **options)
        finally:
            del gymnasium.registry["Habits-v0"]
            trained.close()
        assert before == (global_states(), {path: path.read_bytes() for path in Path(folder).iterdir()})
    return report


def run(path, seeds):
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    path.parent.mkdir(parents=True, exist_ok=True)
    for seed in sorted(set(seeds) - {row["seed"] for row in rows}):
        row = {"seed": seed, "habits": draw_habits(seed)}
        for name, width in (("exact", 1), ("half the width", 0.5)):
            try:
                report = check(row["habits"], width, seed)
                row[name] = {key: getattr(report, key) for key in ("verdict", "findings", "method", "notes")}
            except Exception as error:
                row[name] = {"verdict": "crashed", "findings": [], "method": None, "notes": [repr(error)]}
        rows.append(row)
        with path.open("a") as stream:
            stream.write(json.dumps(row) + "\n")
    return rows


def show(rows):
    header = ["passed", "cannot tell", "failed", "crashed", "too narrow", "too wide", "branches"]
    lines = []
    for name in ("exact", "half the width"):
        reports = [row[name] for row in rows]
        counts = Counter(word for each in reports for word in (each["verdict"], each["method"], *each["findings"]))
        lines.append([name, *(counts[word] for word in header)])
    print(markdown_table([f"of {len(rows)} environments", *header], lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    show(run(options.file, range(options.first_seed, options.first_seed + options.repeats)))
