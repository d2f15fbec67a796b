"""Check a trained critic where no truth is known: on the user's own environment, or on logged episodes.

**Branching** is the paper's Algorithm 1. Each query is a random step of its own episode, of at most 1,000 steps if
there is no time limit. A copy of the environment replays the seed and the actions, and must reproduce the observation
and the rewards. Then its NumPy and Python generators are reseeded, and wrappers' running statistics are frozen. If a
copy behaves differently, the environment itself is used, which is slower. A rollout stops at a discount of 0.01, after
5,000 steps, or at a truncation that is not `TimeLimit`'s, and a draw from the critic finishes it. The 32 rollouts
become 192 if they cannot tell and took under 200,000 steps. Two are enough if they agree for 10,000 steps and the
environment draws no random number.

**Cut episodes** are finished with the critic's draw, which keeps a right critic right where dropping them would not. It
hides part of a fault, so the mean, width and tail are scaled up by the share that was realised, at most threefold. When
a cut episode's last step is given up, so are terminal steps, at the same rate. If the cuts are uneven, a finding must
survive a second check that borrows the next action from the most similar observation.

**The figures** come from residuals, in a unit that follows the predicted spread, pooled over the states. The width runs
from the mean of levels 0.05 to 0.5 to that of levels 0.5 to 0.95. The reach runs from the mean of the middle half to
that of the worst 5%, and its ratio is divided by the width's if that is under 1. For up to 200 equal atoms, levels
beyond the last atom's are left out. Where nothing is random (in logs, where residuals are under 1% of the returns'
variation over the states), the spread is taken as a tenth of that variation, and at least a hundredth of the returns'
size. For coverage, an outcome and its law get the same small blur, so point masses count fairly.

**Intervals** resample whole episodes or queries 1,000 times. A bootstrap knows nothing of a catastrophe that the sample
lacks, so each figure is also computed on 32 samples from the critic itself. An interval is extended to the right value
if those could have given the figure, or if a 99.5% interval holds that value.

**Errors that cancel** between states show directly in rollouts. In logs, a ridge regression on earlier episodes
predicts each residual from the prediction, the observation, the action, and the last cost and TD residual. What it
explains is a lower bound on the scatter.

**`w1_vs_point`** from a query's draws is too high on average. Judging each draw with the sign of the CDFs' difference
that the others give is too low. The interval spans both, and the estimate is their geometric mean.
"""
