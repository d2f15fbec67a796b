import subprocess
import sys
from types import ModuleType

import pytest

from distlqr.experiments.critics.sent_class import SentClass
from distlqr.experiments.critics.user_code import is_library

NOTEBOOK = """
import dataclasses, functools
import numpy as np
import sent_helper

@dataclasses.dataclass
class Settings:
    rate: float = 1.5

CONFIG, SETTINGS, TABLE, INNER = {"k": 2.5}, Settings(rate=3.5), np.array([4.5]), 5.5
scaled = functools.partial(max, 8.5)

class Mine:
    def fit(self, *, rate=6.5):
        return [CONFIG["k"], SETTINGS.rate, TABLE[0], (lambda: INNER)(), rate, sent_helper.level(), scaled(0), self.p]

    @property
    def p(self):
        return 9.5
"""


def sent(monkeypatch, tmp_path, old="", new=""):
    helper, notebook = ModuleType("sent_helper"), {"__name__": "__main__"}
    helper.__file__ = str(tmp_path / "sent_helper.py")
    exec("def level(): return 7.5".replace(old, new), vars(helper))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "sent_helper", helper)
        exec(NOTEBOOK.replace(old, new), notebook)
        return SentClass.of(notebook["Mine"])


@pytest.mark.parametrize("number", ["2.5", "3.5", "4.5", "5.5", "6.5", "7.5", "8.5", "9.5"])
def test_any_edit_that_the_class_reaches_is_sent_and_changes_its_digest(monkeypatch, tmp_path, number):
    first, same, edited = (sent(monkeypatch, tmp_path, number, new) for new in (number, number, "99"))
    assert first.source == same.source != edited.source
    assert 99 in edited.received().value().fit()  # the helper can no longer be imported


SCRIPT = """
import enum, functools, logging, pathlib, sys, time
from unittest.mock import MagicMock
import numpy as np, torch
from distlqr.agents import Head
from distlqr.experiments.critics.sent_class import SentClass

class Anything:
    def __getattr__(self, name):
        return Anything()
    def __call__(self, *arguments):
        return None

class Mode(enum.Enum):
    FAST = 1
    SLOW = 2

wandb, other, log, WEIGHTS = MagicMock(), Anything(), logging.getLogger("mine"), torch.ones(2)
data = time.time()  # the class has an attribute of this name, and does not use the global

class Mine(Head):
    root, activation, layer = staticmethod(np.sqrt), torch.relu, torch.nn.ReLU()
    steps = (np.sin, np.cos, np.sin)
    kinds, mode, folder = {"a", "b", "c", "d"}, Mode.FAST, pathlib.Path("here")
    __call__ = functools.partial(max, 1)

    @torch.no_grad()
    def fit(self, squash=torch.sigmoid):
        wandb.log(1), other.anything(), log.debug("fit")
        return self.data in {"x", "y", "z"} and np.exp(WEIGHTS)
"""
EDITS = [
    ("np.sqrt", "np.abs"),
    ("torch.relu", "torch.tanh"),
    ("nn.ReLU", "nn.Tanh"),
    ("np.cos, np.sin", "np.cos, np.cos"),
    ('"d"', '"e"'),
    ("Mode.FAST", "Mode.SLOW"),
    ("(max", "(min"),
    ("torch.sigmoid", "torch.erf"),
    ("np.exp", "np.log"),
    ("torch.ones", "torch.zeros"),
]


def defined(text):
    namespace = {"__name__": "__main__"}
    exec(text, namespace)
    return SentClass.of(namespace["Mine"])


def test_a_swap_of_library_functions_is_an_edit_and_a_moved_line_is_not():
    assert defined(SCRIPT).source == defined("\n\n" + SCRIPT).source
    digests = {defined(SCRIPT.replace(old, new)).source for old, new in [("", ""), *EDITS]}
    assert len(digests) == len(EDITS) + 1
    assert defined(SCRIPT).received().value.root(4) == 2


def test_the_digest_is_the_same_in_another_process():
    command = [sys.executable, "-c", SCRIPT + "print(SentClass.of(Mine).source)"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == defined(SCRIPT).source


def test_packages_that_are_borrowed_from_another_environment_are_libraries(tmp_path):
    assert is_library(str(tmp_path / "other" / "site-packages" / "torch" / "__init__.py"))
    assert not is_library(str(tmp_path / "project" / "critic.py"))
