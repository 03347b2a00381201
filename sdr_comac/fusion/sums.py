"""Measures a pass's data slots, and adds what gain errors and interference do to their variance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.fusion.band import Band
from sdr_comac.fusion.block import UplinkBlock
from sdr_comac.fusion.burst_gains import BurstGains, offsets
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.interference import Sighting
from sdr_comac.fusion.presence import Presence
from sdr_comac.fusion.scatter import Scatter
from sdr_comac.link.beacon import Part
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.presence import Report
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Observation, Received, Statistic, ToneGains

SPILL_VARIANCE = 1e-7
"""What rounding and the filter's tails leave in any slot's sum, even an empty one's. Less makes the
interval of equal readings too narrow, and more widens it at a high SNR. Empirical."""
GAIN_TOLERANCE = 0.25
"""Where the user has switched calibration or inversion off, a gain may be off by this share. Less
faults results that are hardly worse, and more passes ones that are of no use. Empirical."""


class Sums(NamedTuple):
    """One part's data if anybody sent, the faults that are its own, and the power of its unit."""

    observation: Observation | None
    faults: Sequence[Fault]
    unit_power: float


def overloaded_by_nodes(
    presence: Presence, sightings: Sequence[Sighting], faults: Sequence[Fault]
) -> bool:
    """Nodes beyond the span can clip the receiver, and the products look like an interferer.

    They lie in the data slots alone.
    """
    beyond = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN) > 0
    return beyond and Fault.CLIPPED in faults and not any(each.power for each in sightings)


class SumReader:
    """Hands each part's slots to its scheme's detector.

    Args:
        equalises: Sums are divided by the gains that were measured.
    """

    def __init__(self, schemes: Sequence[Scheme], band: Band, equalises: bool) -> None:
        self._schemes, self._band, self._equalises = schemes, band, equalises
        self._scatter = Scatter()
        self._spill = SPILL_VARIANCE if schemes[0].medium.waveform.samples_per_symbol > 1 else 0.0

    def read(
        self,
        exchange: Exchange,
        block: UplinkBlock,
        presence: Presence,
        gains: BurstGains | None,
        sightings: Sequence[Sighting],
        faults: list[Fault],
    ) -> list[Sums]:
        """Return each part's sums, and add any interference to `faults`."""
        sums: list[Sums] = []
        floor, judged = self._band.floor, False
        for number, (part, slots) in enumerate(
            zip(exchange.beacon.parts, block.layout.data, strict=True)
        ):
            scheme, times = self._schemes[part.function], offsets(slots, block.layout)
            received = Received(
                windows=block.rows(slots, "data", number),
                slots=slots,
                unit_power=exchange.sample_power(part.level_db),
                noise=floor.power,
                senders=float(presence.sent.sum()),
            )
            if gains and self._equalises and scheme.needs_equal_gains:
                received = _equalised(received, scheme, gains, times, presence)
            data = scheme.detect(received, part.query)
            shared_variance = 0.0
            if not scheme.digital:
                added, shared_variance, spoilt = self._band.pulses.judge(
                    sightings, received, data, new=not judged
                )
                data = replace(data, noise_variance=data.noise_variance + added)
                judged = True
                if spoilt and not overloaded_by_nodes(presence, sightings, faults):
                    faults.append(Fault.INTERFERENCE)
            if gains is None:
                sums.append(Sums(None, (), received.unit_power))
                continue
            fields: dict[str, Any] = vars(data) | {
                "cross_term_variance": data.cross_term_variance + self._spill,
                "noise_mean_variance": data.noise_mean**2 * floor.relative_variance
                + shared_variance,
            }
            own_faults = []
            if received.tone_gains:
                fields["node_gain_variance"] = float(gains.variances.min())
                fields["common_gain_variance"] = gains.common_variance
            elif scheme.needs_equal_gains:
                trusted = not spoil(faults, Spoils.SUMS)
                fields |= self._gain_errors(scheme, part, data, gains, times, presence, trusted)
                if not self._equalises and np.abs(gains.gains - 1).max() > GAIN_TOLERANCE:
                    own_faults.append(Fault.GAIN_ERROR)
            seen = Observation(
                **fields, query=part.query, nodes=received.senders, senders=presence.sent
            )
            sums.append(Sums(seen, own_faults, received.unit_power))
        return sums

    def _gain_errors(
        self,
        scheme: Scheme,
        part: Part,
        data: Statistic,
        gains: BurstGains,
        times: Floats,
        presence: Presence,
        trusted: bool,
    ) -> dict[str, Any]:
        """Return the fields of an `Observation` whose nodes were added up with these gains."""
        mean = float(gains.gains.mean())
        relative = gains.gains / mean
        errors = (relative - 1) / np.sqrt(max(len(relative) - 1, 1))
        # A node at its peak is likelier to have had a large power, so its error counts for more.
        limited = np.minimum(relative[presence.gave(Report.AT_PEAK)[presence.sent]] - 1, 0.0)
        variance = float(errors @ errors + limited @ limited / 2)
        # `variance` is that of the gains as measured, and `unknown` that of their measurement.
        unknown = float(np.mean(gains.variances * relative**2))
        common = gains.common_variance
        if not self._equalises:
            common += (mean - 1) ** 2
        fields = {"gains": relative, "common_gain_variance": common}
        if not scheme.sends_powers:
            return fields | {"node_gain_variance": unknown + variance}
        scatter = self._scatter.variances(
            data, part.function, part.query, relative, variance, trusted
        )
        # The slope raises the later slots and lowers the earlier ones, all in the same way.
        slope = float(gains.slopes.mean())
        tilts = np.abs(times * data.values)
        sloping = slope**2 * tilts * tilts.sum() / max(len(times) // 2, 1)
        # The slope as one more gain error, so that passes with a slope count as correlated.
        slope_error = np.sqrt(sloping.sum() / max(scatter.sum(), 1e-300) * variance)
        return fields | {
            "node_gain_variance": unknown,
            "gain_errors": np.append(errors, slope_error),
            "scatter_variance": scatter + sloping,
        }


def _equalised(
    received: Received, scheme: Scheme, gains: BurstGains, times: Floats, presence: Presence
) -> Received:
    """Have tones divided by their own gains, and any other sum by the mean gain."""
    if not (received.slots.tone and scheme.sends_powers):
        return replace(received, unit_power=received.unit_power * float(gains.gains.mean()))
    times = times[:, None]
    # The amplitude is linear in time. The divisor keeps the mean of head and tail at `gains`.
    in_slots = gains.gains * (1 + gains.slopes * times / 2) ** 2 / (1 + gains.slopes**2 / 16)
    variances = gains.variances - gains.variances.min() + gains.slope_variances * times**2
    return replace(received, tone_gains=ToneGains(presence.sent, in_slots, variances))
