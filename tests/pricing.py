"""Two analyses of a user's own for the tests of a results folder: one that can fail, and one that reads it."""

import os

import preposterior


class Product(preposterior.Analysis):
    """y = k a, which fails at 30."""

    name = "product"
    outputs = {"y": preposterior.Output("product"), "is_even": preposterior.Output("whether it is even")}

    a: int
    k: int

    def compute(self, rng):
        if self.k * self.a == 30:
            raise ArithmeticError("no convergence")
        # No key can see the mode of a folder, so this stands for whatever `--force` is needed for.
        extra = os.stat(".").st_mode & 1  # noqa: PTH116
        return {"y": self.a * self.k + extra, "is_even": self.a * self.k % 2 == 0}


class Twice(preposterior.Analysis):
    """z = 2 y."""

    name = "twice"
    outputs = {"z": preposterior.Output("twice the product")}

    source: preposterior.Results

    def compute(self, rng):
        return {"z": 2 * self.source.y.sum()}


SWEEP = {"a": [1, 2, 3]}
STUDY = {
    "parameters": {"a": 1, "k": 1},
    "stages": {
        "up": {"analysis": "product", "a": "$a", "k": "$k", "sweep": SWEEP},
        "down": {"analysis": "twice", "source": "up", "sweep": SWEEP},
        "all": {"analysis": "twice", "source": "up"},
    },
}
