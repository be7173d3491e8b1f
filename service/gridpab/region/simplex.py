"""Small dense programs, by the compiled simplex. Its answers are to be checked."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.kernels.library import call

# The rows of `places`.
LOWER, START, UPPER = range(3)


def maximise_last(
    matrix: Floats,
    most: Floats,
    equalities: int,
    places: Floats,
    cost: Floats,
    multipliers: Floats | None = None,
) -> Floats | None:
    """The x whose last entry is greatest, and that otherwise moves from its start at least cost.

    `matrix` @ x equals `most` in the first rows, and is at most that in the others. `places` holds
    the lower bounds, the starts and the upper bounds, all finite. None where no x was found.
    `multipliers` is filled with each row's price for that last entry.
    """
    rows, columns = matrix.shape
    values = np.empty(columns)
    is_solved = call(
        "maximise_last",
        rows=rows,
        columns=columns,
        equalities=equalities,
        matrix=matrix,
        most=most,
        places=places,
        cost=cost,
        values=values,
        multipliers=np.empty(rows) if multipliers is None else multipliers,
    )
    return values if is_solved else None
