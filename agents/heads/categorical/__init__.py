"""Probabilities on a support. These heads differ in where the support lies, and in what they take as the target."""

from .c51 import CategoricalHead, project
