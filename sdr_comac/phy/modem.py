"""The beacon on the air: an up chirp, a down chirp, then the frame in MSK.

A carrier offset moves the two chirps' correlation peaks in opposite directions, so one matched
filter finds the beacon at any offset, and the pair gives both time and offset. MSK keeps the
envelope constant, so that the whole beacon, once decoded, serves as the pilot.
"""

import cmath
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import convolve, mix, unit
from sdr_comac.phy.overlap_save import power_spectrum
from sdr_comac.phy.waveform import Waveform

CHIRP_SYMBOLS = 64
MAX_SPREADING = 256
_QUARTER_TURNS = np.array([1, -1j, -1, 1j], np.complex64)


@lru_cache(maxsize=8)
def _scrambler(size_bits: int) -> tuple[NDArray[np.float32], Samples]:
    """Return 2**size_bits signs, and the same with MSK's quarter turns undone.

    They come from the shift register x¹⁵ + x¹⁴ + 1, started at all ones.
    """
    bits = [1] * 15
    for n in range(min(1 << size_bits, (1 << 15) - 1)):
        bits.append(bits[n] ^ bits[n + 1])
    signs = np.resize(1 - 2 * np.array(bits[15:], np.float32), 1 << size_bits)
    return signs, np.resize(_QUARTER_TURNS, len(signs)) * signs


@dataclass(frozen=True)
class Modem:
    """Turns frames into samples and back.

    Attributes:
        waveform: Gives the oversampling and the centre frequency.
        spreading: Symbols per bit. Each doubling works at 3 dB less signal.
    """

    waveform: Waveform
    spreading: int = 1

    @cached_property
    def chirp(self) -> Samples:
        """The up chirp, centred on zero frequency. It sweeps one symbol rate."""
        sps = self.waveform.samples_per_symbol
        length = CHIRP_SYMBOLS * max(1, self.spreading // 2) * sps
        return unit(np.pi * ((np.arange(length) - length / 2) ** 2 / (length * sps) % 2))

    @cached_property
    def _pulse(self) -> Samples:
        """MSK's matched filter, half a sine over two symbols, behind a low-pass filter.

        That one passes 0.75 symbol rates, and is 50 dB down from 1.25 on, where a neighbour's
        carrier would get through the half sine's side lobes.
        """
        sps = self.waveform.samples_per_symbol
        pulse = np.sin(np.pi * np.arange(1, 2 * sps) / (2 * sps))
        if sps > 1:
            low_pass = np.sinc(2 / sps * np.arange(-3 * sps, 3 * sps + 1)) * np.kaiser(
                6 * sps + 1, 4.5
            )
            pulse = np.convolve(pulse, low_pass / low_pass.sum())
        return pulse.astype(np.complex64)

    def num_samples(self, frame_bytes: int) -> int:
        """Return a beacon's length. A reference bit leads the frame, and a spare one ends it."""
        symbols = (8 * frame_bytes + 2) * self.spreading
        return 2 * len(self.chirp) + symbols * self.waveform.samples_per_symbol

    def baseband(self, frame: bytes) -> Samples:
        """Return a unit-amplitude beacon, centred on zero frequency."""
        sps = self.waveform.samples_per_symbol
        bits = np.unpackbits(np.frombuffer(frame, np.uint8))
        signs = np.cumprod(np.concatenate([[1.0], 1 - 2.0 * bits, [1.0]]))
        chips = np.repeat(signs, self.spreading)
        chips *= _scrambler(len(chips).bit_length())[0][: len(chips)]
        # Symbol k ends at the phase of j**k times its chip: a quarter turn from the one before.
        steps = (np.pi / 2 / sps) * chips * np.concatenate([[1.0], chips[:-1]])
        phase = np.cumsum(np.repeat(steps, sps)) + np.angle(self.chirp[-1].conj())
        if sps > 1:  # Rounded corners keep the pilot inside the band that the data uses.
            phase[1:-1] = (phase[:-2] + phase[1:-1] + phase[2:]) / 3
        phase -= 2 * np.pi * np.rint(phase / (2 * np.pi))
        return np.concatenate([self.chirp, self.chirp.conj(), unit(phase)])

    def modulate(self, frame: bytes, amplitude: float = 1.0) -> Samples:
        """Return a beacon as it is sent."""
        return mix(self.baseband(frame), self.waveform.offset, gain=amplitude)

    def soft_bits(self, baseband: Samples) -> Samples:
        """Match-filter and despread a beacon that starts at the first sample, as far as it goes."""
        sps = self.waveform.samples_per_symbol
        payload = baseband[2 * len(self.chirp) :]
        num_bits = (len(payload) - sps + 1) // sps // self.spreading
        count = num_bits * self.spreading
        filtered = convolve(payload, self._pulse)[len(self._pulse) // 2 + sps - 1 :: sps]
        symbols = filtered[:count] * _scrambler(count.bit_length())[1][:count]
        return symbols if self.spreading == 1 else symbols.reshape(-1, self.spreading).sum(axis=1)

    def decide(self, soft: Samples, training_bytes: int) -> tuple[bytes, float]:
        """Return the bytes that the soft bits hold, and the carrier offset left in them.

        Squaring removes the data and leaves a tone at twice the offset, in cycles per sample.
        It is measured over `training_bytes`, which must all belong to the frame. The last one is
        left out, as its filter reaches into samples that may not have arrived.
        """
        squares = np.square(soft[: 8 * (training_bytes - 1)])
        frequency = (
            peak_frequency(power_spectrum(squares, 2 << (len(squares) - 1).bit_length())) / 2
        )
        turned = mix(soft, -frequency)
        training = turned[: len(squares)]
        signs = (turned * cmath.sqrt(training.dot(training)).conjugate()).real < 0
        bits = signs[1:] ^ signs[:-1]
        frame = np.packbits(bits[: len(bits) // 8 * 8]).tobytes()
        return frame, frequency / (self.spreading * self.waveform.samples_per_symbol)


def peak_frequency(spectrum: NDArray[np.float32]) -> float:
    """Return where an oversampled power spectrum peaks, in cycles per sample from −½ to ½."""
    size, peak = len(spectrum), int(spectrum.argmax())
    left, middle = spectrum.item(peak - 1), spectrum.item(peak)
    right = spectrum.item((peak + 1) % size)
    curvature = 2 * middle - left - right
    fraction = (right - left) / (2 * curvature) if curvature > 0 else 0.0
    return ((peak + fraction) / size + 0.5) % 1 - 0.5
