"""Compare predicted laws with realised costs. Everything here is in the cost's sign."""

from .branch_figures import compare_branches
from .comparison import Comparison
from .log_figures import compare_logs
from .predicted import predicted
from .resampling import Estimate
