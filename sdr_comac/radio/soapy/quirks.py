"""Faults of particular drivers that the radio works around.

They follow a profile's `driver` key, so a user's own copy of a profile gets the same care.
"""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Quirks:
    """What one driver needs beyond its profile.

    Attributes:
        first_aid: What to try if the board does not open.
        tx_symbol, tx_library: A function that the driver's library must have to transmit, and the
            first release that has it.
        widest_filter_rates: The analog filter's greatest width, over the sample rate.
        calibrates_at_start: It calibrates as its streams start, at its present gains.
        calibration_setting: The channel setting that makes it do so, if activation does not.
        harmful_tx_gain_db: Above this, its output can damage its own input through a splitter.
        stamps_every_write: A write without a stamp takes the stamp off the packet that it ends.
        joins_packets: A read may span lost samples, and only the next read's stamp shows it.
        tx_stream_args: Passed to `setupStream`, unless the profile has another value.
        silent_when_late: The driver may not report a late burst, so the host times each write.
        queues_acks: The status holds only an acknowledgement of each burst, which waits until it is
            fetched. That takes the bus two round trips, and is not safe beside a write.
        lead_in_s: Zeros before a timed burst, in which the amplifier settles.
        longest_wait_s: A timed burst that is handed over sooner than this before its time expires.
        timeout_loses_count: A write that times out has taken an unknown part of its samples.
        held_tx_blocks: The board holds this many blocks, and runs dry without a report.
    """

    first_aid: str = ""
    tx_symbol: str = ""
    tx_library: str = ""
    widest_filter_rates: float = math.inf
    calibrates_at_start: bool = False
    calibration_setting: str = ""
    harmful_tx_gain_db: float = math.inf
    stamps_every_write: bool = False
    joins_packets: bool = False
    tx_stream_args: dict[str, str] = field(default_factory=dict)
    silent_when_late: bool = False
    queues_acks: bool = False
    lead_in_s: float = 0.0
    longest_wait_s: float = math.inf
    timeout_loses_count: bool = False
    held_tx_blocks: int | None = None


QUIRKS = {
    "uhd": Quirks(
        first_aid="A B2xx needs its firmware: install uhd-host and run `uhd_images_downloader`",
        # It sends up to +20 dBm at a gain of 89.75 dB, and its input bears -15 dBm. A splitter
        # isolates them by 20 dB.
        harmful_tx_gain_db=75.0,
        # By default it drops only the late packets, and sends the rest of their burst.
        tx_stream_args={"underflow_policy": "next_burst"},
        lead_in_s=0.008,  # Empirical: the amplifier is on only during a burst.
    ),
    "lime": Quirks(
        calibrates_at_start=True, stamps_every_write=True, joins_packets=True, silent_when_late=True
    ),
    "limesuiteng": Quirks(
        calibrates_at_start=True,
        calibration_setting="CALIBRATE",
        stamps_every_write=True,
        joins_packets=True,
        silent_when_late=True,
    ),
    "bladerf": Quirks(
        first_aid="A bladeRF needs its FPGA image: install the bladerf-fpga package for your model",
        longest_wait_s=0.5,  # USB transfers expire after 1 s, and up to 0.25 s of them queue.
        timeout_loses_count=True,
        silent_when_late=True,
        queues_acks=True,
    ),
    "plutosdr": Quirks(held_tx_blocks=4),
    "hackrf": Quirks(
        # Older releases start each transmission with the last four blocks that were received.
        tx_symbol="hackrf_enable_tx_flush",
        tx_library="libhackrf 2022.09.1",
        # Its converters run at the sample rate, so only this filter stops their images.
        widest_filter_rates=0.9,
    ),
}
