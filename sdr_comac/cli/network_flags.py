"""The flags that describe a network, shared by `run`, `node`, `fusion` and `channel`."""

from pathlib import Path

from sdr_comac.cli.flags import Flag

READINGS_FLAG = Flag("--readings", "readings.file", Path, "A file of readings.", "FILE")
PROCESSES_FLAG = Flag("--processes", "network.processes", int, "Pool the nodes in this many.", "N")

FUNCTION_FLAGS = [
    Flag(
        "--function",
        "network.function",
        list[str],
        "mean (the default), sum, weighted_sum, geomean, count, norm, norm_max, max, min, median, "
        "quantile, std, variance, histogram, count_above, alarm, vote, vector_mean, vector_vote, "
        "or file.py:name. Repeat it, or use commas, for several.",
        "NAME",
    ),
    Flag("--range", "network.range", tuple[float, float], "Valid readings: -55 130.", "LO HI"),
    Flag("--unit", "network.unit", str, "Of the readings, for the live page.", "TEXT"),
    Flag("--threshold", "network.threshold", float, "For count_above, alarm and vote."),
    Flag("--quantile", "network.quantile", float, "For quantile: from 0 to 1."),
    Flag("--q", "network.q", float, "For norm (2) and norm_max (8)."),
    Flag("--bins", "network.bins", int, "For histogram: 10."),
    Flag("--limits", "network.limits", tuple[float, float], "For histogram: the range.", "LO HI"),
    Flag(
        "--weights",
        "network.weights",
        str,
        "For weighted_sum or vector_mean: one per node.",
        "W,W,…",
    ),
    Flag("--length", "network.length", int, "For vectors: a reading's components."),
    Flag("--floor", "network.floor", float, "For geomean: the lowest valid reading."),
]

NETWORK_FLAGS = [
    Flag("--network", "network.name", str, "The network's name: comac.", "NAME"),
    Flag("--nodes", "network.nodes", int, "How many: all of the readings', or else 8.", "K"),
    Flag(
        "--scheme",
        "network.scheme",
        str,
        "balanced (the default), paper, tdma, ofdm or file.py:name.",
    ),
    Flag(
        "--scheme-option",
        "network.scheme_options",
        list[str],
        "An option of your own scheme. Repeat it for more.",
        "KEY=VALUE",
    ),
    Flag("--bits", "network.bits", int, "Of a reading, for tdma: 12.", "Q"),
    Flag("--sequences", "network.sequences", str, "random (the default) or tones."),
    Flag("--symbols", "network.symbols", int, "Data symbols for one result: 1000.", "M"),
    Flag("--tolerance", "network.tolerance", float, "Adapt the symbols to this 95 % half-width."),
    Flag("--phases", "network.phases", int, "0 for continuous phases, or 3 and more."),
    Flag("--inversion", "network.inversion", str, "amplitude (the default), complex or off."),
    Flag("--calibration/--no-calibration", "network.calibration", bool, "On where it is needed."),
    Flag("--power-control/--no-power-control", "network.power_control", bool, "On."),
    Flag("--snr-db", "network.snr_db", float, "Of one node at the nominal level, per symbol: 20."),
    Flag("--seed", "network.seed", int, "Of the channel, the phases and generated readings: 0."),
    Flag("--state", "network.state_dir", Path, "Where nodes keep their calibration.", "DIR"),
]

ROUND_FLAGS = [
    Flag("--rounds", "network.rounds", int, "Stop after this many.", "N"),
    Flag("--interval", "network.interval_s", float, "From one round to the next.", "SECONDS"),
]

CHANNEL_FLAGS = [
    Flag("--channel", "channel.model", str, "lab (default), ideal, fading, room, cheap, anywhere."),
    Flag("--doppler", "channel.doppler_hz", float, "Of fading that moves: 3 in room.", "HZ"),
    Flag("--trace", "channel.trace", Path, "Measured gains to play as the fading.", "FILE"),
    Flag("--antennas", "channel.antennas", str, "shared (the default) or separate."),
    Flag("--impairment", "channel.impairment", list[str], "One of your own.", "FILE.py:NAME"),
    Flag("--endpoint", "channel.endpoint", str, "The emulator's ZeroMQ address."),
    Flag("--realtime/--no-realtime", "channel.realtime", bool, "Pace the air by the wall clock."),
    Flag("--interferer", "channel.interferer.file", Path, "SigMF, cu8 or cf32 to mix in.", "FILE"),
    Flag("--interferer-db", "channel.interferer.power_db", float, "Its power over one node's: 0."),
    Flag("--tap", "channel.tap", str, "Publish the fusion center's samples here.", "ENDPOINT"),
    Flag("--inject", "channel.inject", str, "Play this PUSH socket into the air.", "ENDPOINT"),
]
