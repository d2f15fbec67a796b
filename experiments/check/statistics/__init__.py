"""Compare predicted laws with realised costs. Everything here is in the cost's sign."""

from .branch_figures import compare_branches
from .comparison import Comparison
from .laws import Critic
from .log_figures import compare_logs
from .resampling import Estimate

__all__ = ["Comparison", "Critic", "Estimate", "compare_branches", "compare_logs"]
