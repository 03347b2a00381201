"""The air of the paper's equation (8): every node's every symbol, added up, and then noise.

Sines cost several times more than a look-up, so phases come from the 256-PSK alphabet, one random
byte per symbol. Its moments E[Sⁿ] are those of a continuous phase for every n below 256.
"""

import math
from collections.abc import Sequence

import numpy as np

from sdr_comac.channel.impairments.noise import Noise
from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy.dsp import unit
from sdr_comac.phy.energy import energy

NUM_PHASES = 256
BLOCK_SYMBOLS = 1 << 17
"""Nodes' symbols that are drawn at a time: few enough to stay in the cache."""
BATCH_SYMBOLS = 1 << 15
"""The same for received symbols."""

_ALPHABET = unit(2 * np.pi * np.arange(NUM_PHASES) / NUM_PHASES)


def received_powers(
    rng: np.random.Generator, powers: Floats, symbols: int, noise_powers: Sequence[float]
) -> Floats:
    """Return ‖y‖²/M, shaped (noise powers, trials, slots), for powers (trials, nodes, slots)."""
    step, parts = max(BATCH_SYMBOLS // symbols, 1), []
    for first in range(0, len(powers), step):
        signal = superpose(rng, powers[first : first + step], symbols)
        noise = white_noise(rng, signal.shape)
        parts.append([energy(signal + noise * power**0.5) for power in noise_powers])
    return np.concatenate(parts, axis=1) / symbols


def superpose(rng: np.random.Generator, powers: Floats, symbols: int) -> Samples:
    """Return Σ_k √p_k·S_k[m], shaped (trials, slots, symbols), for powers (trials, nodes, slots).

    A node uses one sequence in all slots, so slots are independent if it sends in only one.
    """
    trials, nodes, slots = powers.shape
    amplitudes = np.sqrt(powers.transpose(0, 2, 1), order="C").astype(np.float32)
    received = np.zeros((trials, slots, 2 * symbols), np.float32)
    node_step = min(max(BLOCK_SYMBOLS // symbols, 1), nodes)
    trial_step = max(BLOCK_SYMBOLS // (nodes * symbols), 1)
    for trial in range(0, trials, trial_step):
        batch = slice(trial, trial + trial_step)
        for node in range(0, nodes, node_step):
            weights = amplitudes[batch, :, node : node + node_step]
            sequences = _sequences(rng, (len(weights), weights.shape[2], symbols))
            # Not matmul: BLAS may round differently with another number of threads.
            received[batch] += np.einsum("tsk,tkm->tsm", weights, sequences.view(np.float32))
    return received.view(np.complex64)


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Samples:
    """Return the emulator's complex Gaussian noise, of power 1: half in I, and half in Q."""
    source = Noise(np.random.PCG64(int(rng.integers(1 << 63))))
    return source.render(0, math.prod(shape), 1.0).reshape(shape)


def _sequences(rng: np.random.Generator, shape: tuple[int, int, int]) -> Samples:
    count = math.prod(shape)
    phases = rng.bit_generator.random_raw(-(-count // 8)).view(np.uint8)[:count]
    return _ALPHABET.take(phases, mode="wrap").reshape(shape)
