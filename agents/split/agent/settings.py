"""The agent's fixed choices. They were made on other plants than the presets, and on Pendulum with other seeds."""

from distlqr.agents.split import Stage

MEAN = Stage(1.0, (48, 48, 48), 256, 0.01, input_gain=0.3, decay=0.3, scarce_decay=200.0)
SHAPE = Stage(0.5, (32, 16), 256, 0.02, input_gain=0.3, decay=0.0, scarce_decay=1000.0)
RIDGE = 1e-6
NOISE_FLOOR = 0.5  # higher than offline: the quietest steps are those that explore least, and say least about actions
