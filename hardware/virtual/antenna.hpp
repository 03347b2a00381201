// A board's view of the air: the emulator's samples and times, at the board's own sample rate.
#pragma once

#include <array>
#include <cmath>

#include "link.hpp"

namespace comac {

// The emulator's samples stand for the band from -0.25 to 0.75 of its rate, as the signal lies in
// the middle of that. A faster board hears that band only, and reaches the air only within it.
class Antenna {
public:
    Antenna(const std::string &endpoint, const std::string &role, int index)
        : link_(endpoint, role, index) {}

    std::optional<Air> join(double rateHz, Deadline deadline) {
        auto air = link_.join(deadline);
        if (!air) return air;
        const double ratio = rateHz / air->rateHz;
        if (std::abs(ratio - 1) <= 1e-4) return air;
        if (ratio < 1)
            throw std::runtime_error("the emulator runs at " + std::to_string(long(air->rateHz)) +
                                     " S/s; give every process the same flowgraph");
        ratio_ = ratio;
        air->rateHz = rateHz;
        air->leadSamples = onBoard(air->leadSamples + taps + 2);
        air->joinedAt = onBoard(air->joinedAt + taps);
        return air;
    }

    // As Link::read. Each sample is interpolated from the air's `taps` nearest ones.
    std::optional<Received> read(int64_t time, size_t count, double gainDb, Deadline deadline) {
        if (ratio_ == 1) return link_.read(time, count, gainDb, deadline);
        for (;;) {
            Samples &held = heard_.samples;
            const int64_t first = placeOf(time).first, end = placeOf(time + count).first + taps;
            if (first < heard_.time) {  // Samples were lost.
                time = onBoard(heard_.time + taps);
                continue;
            }
            const int64_t stale = std::min<int64_t>(first - heard_.time, held.size());
            held.erase(held.begin(), held.begin() + stale);
            heard_.time = first;
            const int64_t from = first + held.size();
            if (from >= end) break;
            auto more = link_.read(from, end - from, gainDb, deadline);
            if (!more) return more;
            if (more->time != from) heard_ = std::move(*more);
            else held.insert(held.end(), more->samples.begin(), more->samples.end());
        }
        Received block{time, Samples(count)};
        for (size_t i = 0; i < count; i++) {
            const auto [first, weights] = placeOf(time + i);
            const Sample *air = &heard_.samples[first - heard_.time];
            Sample sum;
            for (int k = 0; k < taps; k++) sum += air[k] * weights[k];
            block.samples[i] = sum;
        }
        return block;
    }

    // As Link::burst. Each sample is spread over the air's `taps` nearest ones.
    void burst(const Samples &samples, int64_t time, double gainDb, bool exact) {
        if (ratio_ == 1) return link_.burst(samples, time, gainDb, exact);
        const int64_t start = placeOf(time).first;
        const float share = float(1 / ratio_);
        Samples spread(placeOf(time + samples.size()).first + taps - start);
        for (size_t i = 0; i < samples.size(); i++) {
            if (samples[i] == Sample()) continue;
            const auto [first, weights] = placeOf(time + i);
            const Sample sample = samples[i] * share;
            Sample *air = &spread[first - start];
            for (int k = 0; k < taps; k++) air[k] += sample * std::conj(weights[k]);
        }
        link_.burst(spread, start, gainDb, exact);
    }

    std::optional<int64_t> now(Deadline deadline) {
        const auto time = link_.now(deadline);
        return time ? std::optional(onBoard(*time)) : std::nullopt;
    }

    void ping() { link_.ping(); }
    bool takeLate() { return link_.takeLate(); }

private:
    static constexpr int taps = 12, phases = 1024;
    using Table = std::vector<std::array<Sample, taps>>;

    // A windowed sinc, moved up to the band's middle, for each fraction of a sample.
    static Table kernel() {
        Table table(phases);
        for (int phase = 0; phase < phases; phase++) {
            for (int k = 0; k < taps; k++) {
                const double lag = M_PI * (double(phase) / phases + taps / 2 - 1 - k);
                const double window =
                    0.42 + 0.5 * std::cos(2 * lag / taps) + 0.08 * std::cos(4 * lag / taps);
                const double sinc = lag ? std::sin(lag) / lag : 1;
                table[phase][k] = Sample(window * sinc * std::polar(1.0, lag / 2));
            }
        }
        return table;
    }

    // The first of the air's samples around one of the board's, and their weights.
    std::pair<int64_t, const Sample *> placeOf(int64_t time) const {
        const int64_t place = int64_t(time * (phases / ratio_) + 0.5);
        return {place / phases - taps / 2 + 1, table_[place % phases].data()};
    }

    int64_t onBoard(int64_t time) const { return int64_t(std::ceil(time * ratio_)); }

    Link link_;
    const Table table_ = kernel();
    std::atomic<double> ratio_{1};  // The board's samples for one of the air's.
    Received heard_;                // What the last read has left of the air's samples.
};

}  // namespace comac
