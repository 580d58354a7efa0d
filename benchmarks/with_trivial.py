"""The command, with the analysis `product`."""

from typing import ClassVar

from preposterior.cli.main import main
from preposterior.engine.stage import Cell
from preposterior.stage.catalogue import ANALYSES
from preposterior.stage.settings import Settings
from trivial import Product


class ProductSettings(Settings):
    first: int
    second: int

    names: ClassVar = ("total",)

    def cell(self, scope):
        return Cell(Product(self.first, self.second))


ANALYSES["product"] = ProductSettings
main()
