"""Real logs. The figures were counted from the files without this package."""

import numpy as np
import pytest

from sdr_comac.errors import ComacError
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

TELOSB = {"node_column": "mote_id", "value_column": "temperature", "round_column": "reading"}
ULB = {"node_column": "2", "round_column": "3", "value_column": "7"}
ICE = {"columns": "TemperatureIce*", "missing": "-999"}


@pytest.mark.parametrize(
    ("name", "options", "shape", "count", "mean", "first_mean"),
    [
        ("intel_lab.csv", {}, (144, 50), 7200, 21.59475, 17.646),
        (
            "intel_lab_temperature_50x144.csv",
            {"transpose": True},
            (144, 50),
            7200,
            21.59475,
            17.646,
        ),
        ("telosb_multihop.csv", TELOSB, (4690, 4), 18760, 27.6605, 28.9025),
        ("ulb_library_R1.txt", ULB, (406, 19), 7563, 21.2672, None),
        ("hobo_ground_temperature.csv", {"columns": "Temp*"}, (2640, 4), 10540, 2.6305, 3.06275),
        ("hobo_ground_temperature.csv", {}, (2640, 4), 10540, 2.6305, 3.06275),
        ("toa5_promice_kpc_u.txt", ICE, (1151, 8), 9196, -10.1209, -17.4625),
        (
            "uci_air_quality.csv",
            {"columns": "T", "missing": "-200"},
            (9357, 1),
            8991,
            18.3178,
            13.6,
        ),
    ],
)
def test_figures(shared_data, name, options, shape, count, mean, first_mean):
    table = open_table(ReadingsSpec(file=shared_data / "sensors" / name, **options))
    values = np.array([table.row(index) for index in range(table.num_rounds)])
    assert values.shape == shape
    assert np.isfinite(values).sum() == count
    assert np.nanmean(values) == pytest.approx(mean, abs=5e-5)
    assert first_mean is None or values[0].mean() == pytest.approx(first_mean)
    assert table.warnings == []


def test_undeclared_sentinels_are_counted(shared_data):
    table = open_table(ReadingsSpec(file=shared_data / "sensors" / "uci_air_quality.csv"))
    assert len(table.names) == 13
    assert "16701 cells" in table.warnings[0]
    assert "--missing -200" in table.warnings[0]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("telosb_multihop.csv", "'mote_id' --value-column 'humidity' --round-column 'reading'"),
        ("ulb_library_R1.txt", "2 --value-column 4 --round-column 3"),
    ],
)
def test_logs_are_refused_with_their_flags(shared_data, name, flags):
    with pytest.raises(ComacError, match=f"give --node-column {flags}$"):
        open_table(ReadingsSpec(file=shared_data / "sensors" / name))
