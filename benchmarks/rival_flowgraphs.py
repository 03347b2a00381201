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
        for part in parts[:-1] if self.tuned else ():
            if not isinstance(part, blocks.stream_to_vector):
                part.set_min_output_buffer(TUNED_BUFFER_ITEMS)
        return parts[-1]

    def fft_filter(self, decimation, taps):
        padding = TUNED_TAPS - len(taps) if self.tuned else 0
        return filter.fft_filter_ccc(decimation, np.pad(taps, (0, padding)).tolist())

    def keep(self, name, sink):
        self.sinks[name] = sink
        return sink

    def cpu_s(self):
        start_s = time.process_time()
        self.run()
        return time.process_time() - start_s


def discard(graph):
    for source in graph.sources:
        graph.chain(source, blocks.null_sink(COMPLEX))


def measure(build, streams, total, tuned, repeats):
    """Return the least CPU time of a flowgraph, net of its sources, and what its sinks kept."""
    paths = [f"{index}.cf32" for index in range(len(streams))]
    for path, stream in zip(paths, streams, strict=True):
        stream.tofile(path)
    least_s = {}
    for builder in (discard, build) * repeats:
        graph = Graph(paths, int(total), bool(tuned))
        builder(graph)
        least_s[builder] = min(graph.cpu_s(), least_s.get(builder, np.inf))
    kept = {name: np.array(sink.data()) for name, sink in graph.sinks.items()}
    return {"cpu_s": least_s[build] - least_s[discard], **kept}


def receive(stream, chirp, row, band, window, total, tuned, repeats):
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

    return measure(build, [stream], total, tuned, int(repeats))


def emulate(streams, taps, offsets, noise_power, keep, total, tuned, repeats):
    """A `channel_model` a node; or, tuned, an FFT filter and a rotator each, and noise once."""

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
            noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, np.sqrt(noise_power), 1)
            graph.chain(noise, (adder, count))
        sink = graph.keep("samples", blocks.vector_sink_c()) if keep else blocks.null_sink(COMPLEX)
        graph.chain(adder, sink)

    return measure(build, streams, total, tuned, int(repeats))


if __name__ == "__main__":
    job = {"receive": receive, "emulate": emulate}[sys.argv[1]]
    np.savez("out.npz", version=gr.version(), **job(**np.load("in.npz")))
