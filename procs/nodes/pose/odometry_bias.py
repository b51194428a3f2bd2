"""Estimates wheel odometry's scale and heading bias by least squares, for use in featureless corridors."""

from procs.nodes.pose.prediction import Prediction, Source
from protocol.geometry import IDENTITY, Transform

MEMORY = 50.0  # metres and radians
PRIOR = 0.05  # the weight of perfect wheels, in squared metres or radians of single steps
SLIP_FLOOR, SLIP_SHARE = 0.01, 0.2  # a larger error in one step is a slip, and says nothing of the bias


class OdometryBiasEstimator:
    """Least squares for the error in distance for each metre, and in heading for each metre and each radian."""

    def __init__(self) -> None:
        self._sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._counted = IDENTITY

    def corrected(self, prediction: Prediction) -> Prediction:
        if prediction.source is not Source.WHEELS:
            return prediction
        self._counted = prediction.step
        step, seconds, source, gyro, first, middle = prediction
        if first is not IDENTITY:
            first, middle = self._corrected(first), self._corrected(middle)
        return Prediction(self._corrected(step), seconds, source, gyro, first, middle)

    def learn(self, measured: Transform) -> None:
        """Updates the estimate, given the true step of the last prediction."""
        ahead, _, turn = self._counted
        further, more = measured[0] - ahead, measured[2] - turn
        motion = abs(ahead) + abs(turn)
        if abs(further) < SLIP_FLOOR + SLIP_SHARE * abs(ahead) and abs(more) < SLIP_FLOOR + SLIP_SHARE * motion:
            kept = max(0.0, 1 - motion / MEMORY)
            aa, at, tt, a_further, a_more, t_more = self._sums
            self._sums = (
                *(kept * aa + ahead * ahead, kept * at + ahead * turn, kept * tt + turn * turn),
                *(kept * a_further + ahead * further, kept * a_more + ahead * more, kept * t_more + turn * more),
            )

    def _corrected(self, counted: Transform) -> Transform:
        (ahead, left, turn), (aa, at, tt, further, a_more, t_more) = counted, self._sums
        aa, tt = aa + PRIOR, tt + PRIOR
        more = (ahead * (tt * a_more - at * t_more) + turn * (aa * t_more - at * a_more)) / (aa * tt - at * at)
        return ahead * (1 + further / aa), left, turn + more
