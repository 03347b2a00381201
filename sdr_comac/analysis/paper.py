"""The paper's four examples, and three sweeps that it does not have, as tables of rows."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.analysis.experiments import Comparison, Misalignment
from sdr_comac.analysis.jobs import Part
from sdr_comac.analysis.scenario import Scenario
from sdr_comac.analysis.studies import RIVALS, OutageStudy, Row, TdmaStudy, error_columns
from sdr_comac.phy.dsp import db_to_power

ACCURACY_SIZES = (25, 50, 150, 250)
ACCURACY_SNR_DB = 60.0
"""The paper does not give P_max/σ². Here the noise is negligible beside the interference."""
ACCURACY_EPSILON = tuple(step / 200 for step in range(1, 41))
COMPARISON_BITS = 10
COMPARISON_SNR_DB = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0)
COMPARISON_EPSILON = tuple(
    float(f"{digits}e{exponent}")
    for exponent in range(-4, 0)
    for digits in (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)
)

SWEEP_SNR_DB = 20.0
SWEEP_SPREADS_SYMBOLS = (0, 1, 4, 16, 32, 64, 125, 250, 500)
SWEEP_GAIN_ERRORS_DB = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0)
SWEEP_NODES = (2, 5, 10, 25, 50, 125, 250, 500, 1000)


class Piece(NamedTuple):
    """One experiment, the table that it belongs to, and the columns that all its rows share."""

    table: str
    labels: Row
    part: Part
    rows: Callable[[ErrorSums], list[Row]]


def examples() -> list[Piece]:
    """Return Examples 1 to 4."""
    pieces = []
    for function, table in (("mean", "paper-1-mean"), ("geomean", "paper-2-geomean")):
        for size in ACCURACY_SIZES:
            floor = 0.5 if function == "geomean" else None
            scenario = _scenario(function, size, size, uniform=(1, 30), floor=floor)
            outage = OutageStudy(
                scenario=scenario, snr_db=ACCURACY_SNR_DB, epsilon=ACCURACY_EPSILON
            )
            pieces.append(Piece(table, {"nodes": size}, outage.part(), outage.rows))
    for table, scenario in (
        ("paper-3-tdma-mean", _scenario("mean", 25, 25 * COMPARISON_BITS)),
        ("paper-4-tdma-geomean", _scenario("geomean", 250, 250 * COMPARISON_BITS, floor=1.0)),
    ):
        study = TdmaStudy(
            scenario=scenario,
            bits=COMPARISON_BITS,
            snr_db=COMPARISON_SNR_DB,
            epsilon=COMPARISON_EPSILON,
            equal_power=True,
        )
        pieces.append(Piece(table, {}, study.part(), study.rows))
    return pieces


def sweeps() -> list[Piece]:
    """Return the sweeps. Each changes one thing in the network of Example 3."""
    base, noise = _scenario("mean", 25, 250), db_to_power(-SWEEP_SNR_DB)
    late = Misalignment(scenario=base, noise_power=noise, spreads_symbols=SWEEP_SPREADS_SYMBOLS)
    pieces = [
        Piece("sweep-misalignment", {}, Part(experiment=late), partial(_misalignment_rows, late))
    ]
    for shared in (False, True):
        for error_db in SWEEP_GAIN_ERRORS_DB:
            experiment = Comparison(
                scenario=base,
                schemes=("paper", "balanced"),
                noise_powers=(noise,),
                node_gain_db=0.0 if shared else error_db,
                common_gain_db=error_db if shared else 0.0,
            )
            labels = {"error_db": error_db, "kind": "common" if shared else "each node"}
            pieces.append(_point("sweep-channel-estimate", labels, experiment))
    for nodes in SWEEP_NODES:
        bits = min(base.symbols // nodes, COMPARISON_BITS)
        experiment = Comparison(
            scenario=_scenario("mean", nodes, base.symbols),
            schemes=RIVALS if bits else ("paper", "balanced"),
            noise_powers=(noise,),
            bits=max(bits, 1),
        )
        pieces.append(_point("sweep-nodes", {"nodes": nodes, "bits": bits}, experiment))
    return pieces


def tables(pieces: list[Piece], totals: list[ErrorSums]) -> dict[str, list[Row]]:
    """Return each table's rows."""
    found: dict[str, list[Row]] = {}
    for piece, sums in zip(pieces, totals, strict=True):
        found.setdefault(piece.table, []).extend(piece.labels | row for row in piece.rows(sums))
    return found


def _scenario(
    function: str,
    nodes: int,
    symbols: int,
    uniform: tuple[float, float] = (5, 30),
    floor: float | None = None,
) -> Scenario:
    return Scenario.model_validate(
        {"function": function, "nodes": nodes, "symbols": symbols, "uniform": uniform}
        | {"floor": floor}
    )


def _point(table: str, labels: Row, experiment: Comparison) -> Piece:
    def rows(sums: ErrorSums) -> list[Row]:
        schemes = enumerate(experiment.schemes)
        return [{"scheme": scheme} | error_columns(sums, number) for number, scheme in schemes]

    return Piece(table, labels, Part(experiment=experiment), rows)


def _misalignment_rows(experiment: Misalignment, sums: ErrorSums) -> list[Row]:
    rows = []
    for number, (name, index) in enumerate(experiment.series):
        scheme, window = name.split("/")
        labels = {"spread_symbols": experiment.spreads_symbols[index], "window": window}
        rows.append(labels | {"scheme": scheme} | error_columns(sums, number))
    return rows
