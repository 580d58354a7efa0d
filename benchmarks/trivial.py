"""A plugin whose analysis only multiplies two numbers."""

import preposterior


class Product(preposterior.Analysis):
    name = "product"
    outputs = {"total": preposterior.Output("product of the two numbers")}

    first: int
    second: int

    def compute(self, rng):
        return {"total": float(self.first * self.second)}
