"""A chain of linear-quadratic stages and the law of its cost, by inversion or from draws."""

from .budget import BudgetPolicy, CVaRPolicy, checked_budgets
from .chain import Chain, Stage, bordered, with_one
from .distribution import AccuracyWarning, CostDistribution, warn_if_missed
from .draws import Bank, NoiseStream
from .methods import cost_law
from .progress import watching
from .tabulated import Table, TabulatedCost, dkw, empirical_cost
