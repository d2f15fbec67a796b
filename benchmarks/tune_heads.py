"""How five heads got the default of a setting of their own: three values, on three linear development tasks.

OMP_NUM_THREADS=1 python benchmarks/tune_heads.py [--row NAME]... [--keep FILE]
"""

from development.table import critic, main

from distlqr.agents.heads import head_class

UPDATES = 3000


def doubling(first, count):
    return tuple(first * 2**i for i in range(count))


CANDIDATES = {
    "gaussian": ("weight_range", {"1": 1.0, "10": 10.0, "unlimited": 1e12}),
    "mixture": ("components", {"3": 3, "5": 5, "8": 8}),
    "mmd": (
        "bandwidths",
        {
            "paper": tuple((h / 2) ** 0.5 for h in range(1, 11)),  # its kernels are exp(-gap^2 / h)
            "from-0.1": doubling(0.1, 8),
            "from-0.025": doubling(0.025, 10),
        },
    ),
    "fqf": ("fractions", {"8": 8, "16": 16, "32": 32}),
    "flow": ("solver_steps", {"2": 2, "4": 4, "8": 8}),
}
ROWS = {
    f"{name}-{label}": critic(type(name, (head_class(name),), {setting: value}), updates=UPDATES)
    for name, (setting, values) in CANDIDATES.items()
    for label, value in values.items()
}

if __name__ == "__main__":
    main(__doc__, ROWS, ("dev-bimodal", "dev-student", "dev-oscillator"), "w1_rel")
