"""The two studies of the paper's numerical section: what to simulate, and the rows to report."""

import math
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from sdr_comac.analysis import theory
from sdr_comac.analysis.error_sums import Band, ErrorSums
from sdr_comac.analysis.experiments import Comparison, Scheme
from sdr_comac.analysis.jobs import Part
from sdr_comac.analysis.scenario import Scenario
from sdr_comac.common.section import Section, validate
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.scheme.tdma import MAX_BITS

Row: TypeAlias = dict[str, Any]
Decibels = Annotated[float, Field(ge=-60, le=200)]
Epsilons = Annotated[tuple[Annotated[float, Field(gt=0, le=1e6)], ...], Field(max_length=1000)]

RIVALS: tuple[Scheme, ...] = ("paper", "balanced", "tdma", "tdma-informed")
ANALYTIC_READINGS = 1 << 20


def banded(name: str, band: Band, *index: int) -> Row:
    """Return one figure and its 95 % band as the columns `name`, `name_low` and `name_high`."""
    names = (name, f"{name}_low", f"{name}_high")
    return {key: rounded(values[index]) for key, values in zip(names, band, strict=True)}


def error_columns(sums: ErrorSums, series: int) -> Row:
    """Return a series' rms error, its band, and its mean error."""
    return banded("rmse", sums.rmse(), series) | {"bias": rounded(sums.bias()[series])}


class OutageStudy(Section):
    """The paper's scheme against its closed form. `snr_db` is P_max/σ²."""

    scenario: Scenario
    snr_db: Decibels
    epsilon: Epsilons

    def part(self) -> Part:
        """Return what to simulate."""
        geometric = self.scenario.function == "geomean"
        schemes = ("paper", "unbiased") if geometric else ("paper",)
        return _part(self.scenario, self.epsilon, schemes, [db_to_power(-self.snr_db)])

    def rows(self, sums: ErrorSums) -> list[Row]:
        """Return a row for each ε."""
        scenario, outage = self.scenario, sums.outage()
        readings, rows = scenario.sample(ANALYTIC_READINGS), []
        link: dict[str, Any] = {
            "sensing_range": scenario.scheme.aggregate.domain,
            "symbols": scenario.symbols,
            "snr_db": self.snr_db,
        }
        epsilon, geometric = np.array(self.epsilon)[:, None], scenario.function == "geomean"
        closed_form = theory.geomean_outage if geometric else theory.mean_outage
        for first in range(0, len(epsilon), 64):
            some = epsilon[first : first + 64]
            analytic = closed_form(some, readings, **link).mean(axis=1)
            bound = None if geometric else theory.chebyshev_bound(some, readings, **link)
            for offset, value in enumerate(analytic):
                index = first + offset
                row = {"epsilon": self.epsilon[index], **banded("simulated", outage, 0, index)}
                row["analytic"] = rounded(value)
                if bound is None:
                    row |= banded("unbiased", outage, 1, index)
                else:
                    row["chebyshev"] = rounded(bound[offset].mean())
                rows.append(row)
        return rows


class TdmaStudy(Section):
    """All schemes at equal time, M = Q·K, and equal energy. `snr_db` is the paper's SNR_f (34)."""

    scenario: Scenario
    bits: Annotated[int, Field(ge=1, le=MAX_BITS)]
    snr_db: Annotated[tuple[Decibels, ...], Field(min_length=1, max_length=100)]
    epsilon: Epsilons = ()
    equal_power: bool = False

    def part(self) -> Part:
        """Return what to simulate."""
        signal = 2 * self.scenario.symbols * self.scenario.mean_power / self.bits
        extra = ("tdma-equal-power",) if self.equal_power else ()
        noise_powers = [signal / db_to_power(snr_db) for snr_db in self.snr_db]
        return _part(self.scenario, self.epsilon, RIVALS + extra, noise_powers, self.bits)

    def rows(self, sums: ErrorSums) -> list[Row]:
        """Return a row for each SNR and scheme; with `epsilon`, for each ε of those."""
        series, outage, rows = self.part().experiment.series, sums.outage(), []
        for number, (scheme, index) in sorted(enumerate(series), key=lambda item: item[1][1]):
            snr_db = self.snr_db[index]
            row = {"snr_db": int(snr_db) if snr_db.is_integer() else snr_db, "scheme": scheme}
            row |= error_columns(sums, number)
            rows += [
                row | {"epsilon": epsilon} | banded("outage", outage, number, column)
                for column, epsilon in enumerate(self.epsilon)
            ] or [row]
        return rows


def _part(
    scenario: Scenario,
    epsilon: tuple[float, ...],
    schemes: tuple[str, ...],
    noise_powers: list[float],
    bits: int = 1,
) -> Part:
    keys = {"scenario": scenario, "schemes": schemes, "noise_powers": noise_powers, "bits": bits}
    thresholds = tuple(share * scenario.width for share in epsilon)
    return Part(experiment=validate(Comparison, keys, "study"), thresholds=thresholds)


def rounded(value: float) -> float | None:
    """Return six significant digits, or None for what JSON cannot hold."""
    return float(f"{value:.6g}") if math.isfinite(value) else None
