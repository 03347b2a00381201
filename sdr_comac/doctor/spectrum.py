"""Where the flowgraph's signal lies. This is calculated, and needs no board."""

from collections.abc import Iterator

from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.link.search import MAX_OFFSET_SYMBOL_RATES
from sdr_comac.phy.waveform import OVERSAMPLING
from sdr_comac.radio.band import Band

CHEAP_CRYSTAL_PPM = 25.0
"""The tolerance of a Pluto's oscillator. A HackRF's is similar, and an RTL-SDR's can be worse."""


def check_band(band: Band) -> Iterator[Finding]:
    """Name the frequencies that a band plan has to allow, and how exact the boards must be."""
    (low_hz, high_hz), (image_low_hz, image_high_hz) = band.occupied_hz, band.image_hz
    yield Finding(
        "band",
        "ok",
        f"{_mhz(low_hz)} to {_mhz(high_hz)} MHz is occupied; the carrier leaks at "
        f"{_mhz(band.carrier_hz)}, and the image is at {_mhz(image_low_hz)} to "
        f"{_mhz(image_high_hz)}",
        figures={
            "low_hz": low_hz,
            "high_hz": high_hz,
            "leakage_hz": band.carrier_hz,
            "image_low_hz": image_low_hz,
            "image_high_hz": image_high_hz,
        },
    )
    offset_hz = MAX_OFFSET_SYMBOL_RATES * band.link_rate_hz / OVERSAMPLING
    offset_ppm = 1e6 * offset_hz / band.carrier_hz
    yield judge(
        "oscillators",
        f"a node may be {offset_ppm:.0f} ppm off the fusion center, and each ppm of that one moves "
        f"the band by {band.carrier_hz / 1e9:.2f} kHz",
        (
            offset_ppm < 2 * CHEAP_CRYSTAL_PPM,
            "warning",
            "two cheap crystals can differ by more: set each board's ppm, or widen bandwidth_hz",
        ),
        max_offset_ppm=offset_ppm,
    )


def _mhz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.4f}".removesuffix("0")
