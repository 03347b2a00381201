"""Detection thresholds, from the probability that noise alone passes them."""

import math

ALARM_DEVIATIONS = 5.5
"""For a normal statistic: a false alarm has the probability 2·10⁻⁸."""
LINE_THRESHOLD = 22.0
"""For one FFT bin over its mean, which is exponential: e⁻²², or 3·10⁻¹⁰."""
PRESENCE_THRESHOLD = 18.0
"""The same for a presence tone: 1.5·10⁻⁸. It takes two at once to invent a node."""
CHIRP_THRESHOLD = 15.0
"""The same for the beacon's matched filter: 3·10⁻⁷. A false alarm only costs a demodulation."""
CLOCK_SHARE = 1e-4
"""By how much two radios' sample clocks may differ, if each is within 50 ppm."""


def gamma_limit(degrees: float) -> float:
    """Return what a mean of so many unit exponentials exceeds with the probability 2·10⁻⁸.

    This is Wilson and Hilferty's approximation, as a node has to do without SciPy.

    >>> round(gamma_limit(100), 2)
    1.65
    """
    third = 1 / (9 * degrees)
    return (1 - third + ALARM_DEVIATIONS * math.sqrt(third)) ** 3
