"""Each reason for a degraded or failed result, in words."""

EXPLANATIONS = {
    "no_nodes": "No node answered the beacon. Check that nodes run with this flowgraph and key, "
    "on this frequency, and within reach.",
    "nodes_lost": "A node that belongs to the network did not answer, so the value is of the "
    "others.",
    "no_readings": "Nodes answered, but none had a valid reading. Check their sensors.",
    "out_of_range": "A reading lay outside the range and was left out. Check that sensor, or "
    "widen --range.",
    "cannot_invert": "A node sat out, as it lacked the power to invert its channel. Move it "
    "closer, or lower --snr-db.",
    "uncalibrated": "A node sat out, as it is not calibrated yet. If that lasts, the fusion "
    "center cannot hear it well enough.",
    "gain_error": "A node arrived much louder or weaker than it was asked to. Its gain has "
    "changed, or calibration is off.",
    "gains_unchecked": "Calibration or inversion is switched off, and there are too many nodes to "
    "check each one's power.",
    "interference": "Someone else's signal is in the band, and its energy counts as data. Look at "
    "the spectrum, and move to a quiet frequency.",
    "clipped": "The receiver's converter clipped. Something near it is too loud.",
    "timing": "Bursts fell outside their guards. Raise network.guard_s, or check the board's "
    "timing profile.",
    "lost_samples": "The receiver lost samples. The host or the USB link is too slow for this "
    "sample rate.",
    "late_beacon": "The beacon reached the radio too late to be sent. The host is too busy, or "
    "the board needs a longer lead.",
    "no_beacon": "The separate receiver did not hear the fusion center's own beacon. Check both "
    "antennas and frequencies.",
    "tolerance_missed": "The interval is wider than --tolerance. Raise network.max_symbols, or "
    "the SNR.",
    "inconsistent": "The counts in the slots do not add up to the number of nodes.",
    "incomplete": "A pass that this function needs gave no data.",
    "too_noisy": "The noise is too strong for this estimator. Raise --symbols or --snr-db.",
    "not_finite": "The function has no finite value at the sum that was measured.",
}


def explain(reason: str) -> str:
    """Say what a reason means, and what may help."""
    return EXPLANATIONS.get(reason, reason.replace("_", " ").capitalize() + ".")
