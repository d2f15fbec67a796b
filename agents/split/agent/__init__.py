"""`SplitActorCritic`: the `split` critic's methods, for a policy and data that keep changing."""

from .algorithm import SplitActorCritic
