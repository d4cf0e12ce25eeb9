"""Many rounds of a straight-line map at the cost of a few, in plain Python: the matrices are tiny.

>>> halving = Rounds([[0.5]])
>>> halving.carry([8.0], 3)  # 8 + 4 + 2 in all, and 1 in the next round
([14.0], [1.0])
"""

from operator import add, mul

Vector = list[float]
Matrix = list[Vector]  # by columns


def _times(matrix: Matrix, vector: Vector) -> Vector:
    return [sum(map(mul, row, vector)) for row in zip(*matrix, strict=True)]


def plus(one: Vector, other: Vector) -> Vector:
    return list(map(add, one, other))


def minus(one: Vector, other: Vector) -> Vector:
    return [a - b for a, b in zip(one, other, strict=True)]


class Rounds:
    """A map in which each round's drift is `slopes` times that of the round before."""

    def __init__(self, slopes: Matrix) -> None:
        unit = [[float(row == column) for row in range(len(slopes))] for column in range(len(slopes))]
        self._doublings = [(unit, slopes)]  # for 1, 2, 4... rounds: the sum of the powers, and the next power

    def carry(self, drift: Vector, rounds: int) -> tuple[Vector, Vector]:
        """The whole drift over this many rounds, given the first one's; and that of the round after."""
        while len(self._doublings) < rounds.bit_length():
            total, power = self._doublings[-1]
            self._doublings.append(
                (
                    [plus(column, _times(power, column)) for column in total],
                    [_times(power, it) for it in power],
                )
            )
        whole = [0.0] * len(drift)
        for bit, (total, power) in enumerate(self._doublings):
            if rounds >> bit & 1:
                whole, drift = plus(whole, _times(total, drift)), _times(power, drift)
        return whole, drift
