"""The flags that choose a radio."""

from sdr_comac.cli.flags import Flag

RADIO_FLAGS = [
    Flag(
        "--board",
        "radio.board",
        str,
        "uhd, lime, limesuiteng, bladerf, plutosdr or hackrf. Virtual, without --device.",
        "NAME",
    ),
    Flag("--device", "radio.device", str, "A real board: driver=lime,serial=1D3AC.", "ARGS"),
    Flag("--remote", "radio.remote", str, "The SoapyRemote server that has the board.", "HOST"),
    Flag("--frequency", "radio.frequency_hz", float, "The carrier. A real board needs it.", "HZ"),
    Flag("--center", "network.center_hz", float, "Of the band, in place of --frequency.", "HZ"),
    Flag("--bandwidth", "network.bandwidth_hz", float, "Of the band: 0.4 sample rates.", "HZ"),
    Flag("--tx-gain", "radio.tx_gain_db", float, "The highest, on the board's own scale.", "DB"),
    Flag("--rx-gain", "radio.rx_gain_db", float, "The highest, on the board's own scale.", "DB"),
    Flag("--clock-source", "radio.clock_source", str, "A shared clock: external.", "NAME"),
    Flag("--time-source", "radio.time_source", str, "A shared pulse per second: external.", "NAME"),
    Flag("--duty-cycle", "radio.duty_cycle", float, "Share of time on the air: 0.1 if real."),
    Flag("--sample-rate", "network.sample_rate_hz", float, "Of every radio: 2e6.", "HZ"),
]
