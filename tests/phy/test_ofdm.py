import numpy as np
import pytest

from sdr_comac.phy.ofdm import Ofdm


@pytest.mark.parametrize("samples_per_symbol", [1, 4])
def test_powers_arrive_whole_at_any_delay_within_the_prefix(rng, samples_per_symbol):
    ofdm = Ofdm(64, 6, samples_per_symbol)
    powers = rng.exponential(size=(5, ofdm.width)) * (rng.random((5, ofdm.width)) < 0.5)
    sent = ofdm.modulate(powers, rng)
    for delay in range(6 * samples_per_symbol + 1):
        received = np.roll(sent.ravel(), delay).reshape(sent.shape)
        assert ofdm.energies(received, 6) == pytest.approx(powers, abs=1e-4)


def test_other_phases_lower_the_peak_and_keep_the_band(rng):
    ofdm = Ofdm(512, 20, 4)
    sent = ofdm.modulate(np.ones((50, ofdm.width)), rng).ravel()
    assert np.mean(abs(sent) ** 2) == pytest.approx(1, abs=0.01)
    # Of 10⁵ Gaussian samples, the largest has ln(10⁵) = 11.5 times their mean power.
    assert np.max(abs(sent) ** 2) < 10
    spectrum = abs(np.fft.fft(sent)) ** 2
    assert spectrum[abs(np.fft.fftfreq(len(sent))) > 0.8 / 4].sum() < 0.01 * spectrum.sum()
