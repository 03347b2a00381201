"""GNU Radio's side of the benchmarks. `rival` runs this under the system's Python.

Building a flowgraph, with FFTW's planning, is not timed. What its sources cost when they feed null
sinks is taken off, as the other side reads arrays in place. A `tuned` flowgraph has long buffers,
and taps padded with zeros so that its FFT filters work in blocks of 1024.
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, channels, filter, gr

COMPLEX, FLOAT = gr.sizeof_gr_complex, gr.sizeof_float
TUNED_BUFFER_ITEMS = 1 << 16
TUNED_TAPS = 257


class Graph(gr.top_block):
    """A flowgraph with one source for each of `streams`, which it repeats up to `total` samples."""

    def __init__(self, streams, total, tuned):
        super().__init__()
        self.tuned, self.sinks = tuned, {}
        self.sources = [
            self.chain(blocks.file_source(COMPLEX, path, True), blocks.head(COMPLEX, total))
            for path in streams
        ]

    def chain(self, *parts):
        """Connect blocks in a row, and return the last."""
        self.connect(*parts)
        if self.tuned:
            for part in parts[:-1]:
                if not isinstance(part, blocks.stream_to_vector):
                    part.set_min_output_buffer(TUNED_BUFFER_ITEMS)
        return parts[-1]

    def fft_filter(self, decimation, taps):
        padding = TUNED_TAPS - len(taps) if self.tuned else 0
        return filter.fft_filter_ccc(decimation, np.pad(taps, (0, padding)).tolist())

    def keep(self, name, sink):
        self.sinks[name] = sink
        return sink

    def sink(self, keep):
        return self.keep("samples", blocks.vector_sink_c()) if keep else blocks.null_sink(COMPLEX)

    def cpu_s(self):
        start_s = time.process_time()
        self.run()
        return time.process_time() - start_s


def noise_source(noise_power):
    return analog.fastnoise_source_c(analog.GR_GAUSSIAN, np.sqrt(noise_power), 1)


def discard(graph):
    for source in graph.sources:
        graph.chain(source, blocks.null_sink(COMPLEX))


def measure(build, streams, total, tuned):
    """Return the CPU time of a flowgraph, net of its sources, and what its sinks kept."""
    paths = [f"{index}.cf32" for index in range(len(streams))]
    for path, stream in zip(paths, streams, strict=True):
        stream.astype(np.complex64).tofile(path)
    spent_s = {}
    for builder in (discard, build):
        graph = Graph(paths, int(total), bool(tuned))
        builder(graph)
        spent_s[builder] = graph.cpu_s()
    kept = {name: np.array(sink.data()) for name, sink in graph.sinks.items()}
    return {"cpu_s": spent_s[build] - spent_s[discard], **kept}


def receive(stream, chirp, row, band, window, total, tuned):
    """A matched filter with each row's peak and sum; a band filter with windows' energy."""

    def build(graph):
        (source,), lags = graph.sources, int(row) // 2
        matched = graph.fft_filter(2, chirp[::-1].conj())
        output = graph.chain(source, matched, blocks.complex_to_mag_squared())
        rows = graph.chain(output, blocks.stream_to_vector(FLOAT, lags))
        graph.connect(output, blocks.integrate_ff(lags), graph.keep("sums", blocks.vector_sink_f()))
        graph.connect(rows, blocks.max_ff(lags), graph.keep("peaks", blocks.vector_sink_f()))
        graph.chain(
            source,
            graph.fft_filter(1, band),
            blocks.complex_to_mag_squared(),
            energy := blocks.integrate_ff(int(window)),
        )
        graph.connect(energy, graph.keep("energy", blocks.vector_sink_f()))

    return measure(build, [stream], total, tuned)


def emulate(streams, taps, offsets, noise_power, keep, total, tuned):
    """A `channel_model` per node; or, tuned, an FFT filter and a rotator each, and noise once."""

    def build(graph):
        adder, count = blocks.add_cc(), len(streams)
        for index, source in enumerate(graph.sources):
            if tuned:
                rotator = blocks.rotator_cc(2 * np.pi * offsets[index])
                parts = [graph.fft_filter(1, taps[index]), rotator]
            else:
                voltage = np.sqrt(noise_power / count)
                parts = [
                    channels.channel_model(
                        voltage, offsets[index], 1.0, taps[index].tolist(), index + 1
                    )
                ]
            graph.chain(source, *parts, (adder, index))
        if tuned:
            graph.chain(noise_source(noise_power), (adder, count))
        graph.chain(adder, graph.sink(keep))

    return measure(build, streams, total, tuned)


def room(streams, taps, offsets, noise_power, keep, total, tuned, oscillators, fades, **flaws):
    """The tuned `emulate`, with the flaws of `room`. Phase noise and fading come ready made."""
    count, steps = len(streams), float(flaws["steps"])

    def converter():
        shorts = blocks.complex_to_interleaved_short(True, steps)
        return shorts, blocks.interleaved_short_to_complex(True, False, steps)

    def tilt(index):
        return filter.fir_filter_ccc(1, flaws["tilts"][index].tolist())

    def dc(index):
        return blocks.add_const_cc(complex(flaws["dcs"][index]))

    def build(graph):
        def join(block, *inputs):
            for port, source in enumerate(inputs):
                graph.chain(source, (block, port))
            return block

        def mirrored(signal, index):
            image = blocks.multiply_const_cc(complex(flaws["images"][index]))
            return join(blocks.add_cc(), signal, graph.chain(signal, blocks.conjugate_cc(), image))

        def amplifier_gain(signal):
            loss = blocks.multiply_const_ff(-float(flaws["cubic"]))
            squares, gain = blocks.complex_to_mag_squared(), blocks.add_const_ff(1.0)
            return graph.chain(signal, squares, loss, gain, blocks.float_to_complex())

        arrivals, (sent, paths, turns) = [], np.split(np.array(graph.sources), [count, 2 * count])
        for k in range(count):
            tilted = graph.chain(mirrored(graph.chain(sent[k], *converter()), k), tilt(k))
            amplified = join(blocks.multiply_cc(), tilted, amplifier_gain(tilted), turns[k])
            rotator = blocks.rotator_cc(2 * np.pi * offsets[k])
            delayed = graph.chain(amplified, dc(k), graph.fft_filter(1, taps[k]), rotator)
            arrivals.append(join(blocks.multiply_cc(), delayed, paths[k]))
        antenna = join(blocks.add_cc(), *arrivals, noise_source(noise_power))
        turned = join(blocks.multiply_cc(), graph.chain(antenna, tilt(count)), turns[count])
        graph.chain(mirrored(turned, count), dc(count), *converter(), graph.sink(keep))

    return measure(build, [*streams, *fades, *oscillators], total, tuned)


if __name__ == "__main__":
    job = {"receive": receive, "emulate": emulate, "room": room}[sys.argv[1]]
    np.savez("out.npz", **job(**np.load("in.npz")))
