"""How every quantity responds to a group of inputs, exactly and in single precision."""

from functools import cached_property

import numpy as np

from gridpab.arrays import Floats, Singles


class Effects:
    """Each array is quantities x inputs."""

    def __init__(self, exact: Floats) -> None:
        self.exact = exact

    @cached_property
    def single(self) -> Singles:
        return self.exact.astype(np.float32)

    @cached_property
    def sizes(self) -> Singles:
        return np.abs(self.single)
