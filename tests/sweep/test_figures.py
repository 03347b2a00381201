"""What a sweep's figures show, from summaries that are made here."""

import numpy as np
import pytest

from sdr_comac import Result
from sdr_comac.config.sweep import SweepSpec
from sdr_comac.sweep.figures import Figures
from sdr_comac.sweep.summary import summarise

SPEC = SweepSpec(over=["scheme=own,tdma", "snr_db=0,10"], error=1.0)


def summary(scheme, snr_db, energy):
    """TDMA has theory, and is never in outage. The other scheme is, in half of its results."""
    misses, symbols = ([0.01, -0.01], 4000 - 200 * snr_db) if scheme == "tdma" else ([2, 0.5], 250)
    keys = {"round": 0, "function": "mean", "nodes": 2, "status": "ok", "truth": 0.0}
    keys |= {"low": -3.0, "high": 3.0, "symbols": symbols, "air_time_s": symbols / 1e6}
    results = [Result(value=miss, **keys) for miss in misses * 10]
    predicted = np.array(misses if scheme == "tdma" else [])
    return summarise({"scheme": scheme, "snr_db": snr_db}, results, predicted, [energy] * 20)


def figures(spec=SPEC, energy=1000.0):
    points = [summary(scheme, snr_db, energy) for scheme in ("own", "tdma") for snr_db in (0, 10)]
    return Figures(spec, points, "°C")


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def drawn(panel, style):
    lines = [line for line in panel.lines if line.get_linestyle() == style]
    return [line.get_xydata().tolist() for line in lines if np.isfinite(line.get_ydata()).all()]


def test_theory_is_a_solid_line_and_a_scheme_without_it_a_dotted_one():
    by_key, _, by_energy = figures().error().axes
    rmse = pytest.approx(np.sqrt((2**2 + 0.5**2) / 2), rel=1e-5)
    assert drawn(by_key, "-") == [[[0, 0.01], [10, 0.01]]]
    assert drawn(by_key, ":") == [[[0, rmse], [10, rmse]]]
    assert drawn(by_energy, ":") == [[[30, rmse], [30, rmse]]]


def test_the_legend_says_what_each_scheme_spent():
    [legend] = figures().error().subfigs[0].legends
    assert texts(legend)[:2] == [
        "scheme = own: 250 symbols, 0.25 ms",
        "scheme = tdma: 2,000 to 4,000 symbols, 2 to 4 ms",
    ]


def test_outage_is_logarithmic_with_a_bound_for_none_and_a_name_for_each_point():
    by_key, *_, by_error = panels = figures(energy=None).outage().axes
    assert [panel.get_yscale() for panel in panels] == ["log"] * 3
    [bound] = [x for x in by_key.lines if x.get_marker() == "v" and x.get_ydata()[0] > 0]
    assert bound.get_ydata() == pytest.approx(1.96**2 / (20 + 1.96**2), rel=1e-3)  # Wilson's
    assert texts(by_error.get_legend()) == [
        f"scheme = {scheme}, snr_db = {snr_db}" for scheme in ("own", "tdma") for snr_db in (0, 10)
    ]


def test_pdf_and_svg_come_beside_png_and_carry_no_date(tmp_path):
    figures(SPEC.model_copy(update={"figure_formats": ("pdf", "svg")}), None).write(tmp_path)
    assert len(list(tmp_path.iterdir())) == 6
    png, pdf, svg = ((tmp_path / f"error.{kind}").read_bytes() for kind in ("png", "pdf", "svg"))
    assert (png[1:4], pdf[:4], b"<svg" in svg) == (b"PNG", b"%PDF", True)
    assert (b"CreationDate" in pdf, b"/Type3" in pdf, b"<dc:date>" in svg) == (False,) * 3
