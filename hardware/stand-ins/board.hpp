// What the stand-ins share: a board on the emulator's real-time air. hardware/README.md has more.
#pragma once

#include <cstdlib>
#include <thread>

#include "../virtual/converter.hpp"
#include "../virtual/frontend.hpp"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace comac {

// Of each kind that transmits, this many are plugged in. Number 0 is the fusion center's, and
// number n is node n - 1's. The serial number is the number, in 32 hexadecimal digits.
constexpr int numBoards = 8;

inline std::string serialOf(int number) { return std::string(31, '0') + char('0' + number); }

class StandIn {
public:
    StandIn(const std::string &kind, const char *format, int number)
        : board(stockPersonality(kind)), frontend(board), rx_(board, SOAPY_SDR_RX, format),
          tx_(board, SOAPY_SDR_TX, format), role_(board.is(Driver::rtlsdr) ? "receiver"
                                                  : number                 ? "node"
                                                                           : "fusion"),
          index_(std::max(number - 1, 0)) {}

    // A board that is only searched for never joins the air.
    bool join() {
        const char *endpoint = std::getenv("COMAC_STAND_IN_AIR");
        if (!antenna_ && endpoint) antenna_.emplace(endpoint, role_, index_);
        air_ = antenna_ ? antenna_->join(frontend.rateHz(), after(patienceUs)) : std::nullopt;
        // An answer is always old, so the one that puts the air furthest ahead is the best.
        epochS_ = INFINITY;
        for (int i = 0; air_ && i < 5; i++) {
            const double airS = antenna_->now(after(patienceUs)).value_or(0) / air_->rateHz;
            epochS_ = std::min(epochS_, hostS() - airS);
        }
        return air_.has_value();
    }

    bool joined() const { return air_.has_value(); }

    // The air's time in the board's samples, by the host's clock.
    int64_t now() const { return air_ ? int64_t((hostS() - epochS_) * air_->rateHz) : 0; }

    // Waits a few milliseconds for a block at `time`, or later if that has been lost.
    std::optional<Received> receive(int64_t time, size_t count) {
        // The AGC stands for any gain that the user did not set.
        const double gainDb = frontend.agc() ? 60 : frontend.airGainDb(SOAPY_SDR_RX);
        auto block = antenna_->read(time, count, gainDb, after(2000));
        if (!block || block->time < time) return std::nullopt;  // Of a read that was given up.
        frontend.mix(SOAPY_SDR_RX, *air_, block->time, block->samples);
        return block;
    }

    // Pieces of a stream must meet without a seam, so they get no start error of their own.
    void transmit(Samples samples, int64_t time) {
        if (std::all_of(samples.begin(), samples.end(), [](Sample s) { return s == Sample(); }))
            return;
        frontend.mix(SOAPY_SDR_TX, *air_, time, samples);
        antenna_->burst(samples, time, frontend.airGainDb(SOAPY_SDR_TX), true);
    }

    void toHost(const Sample *samples, size_t count, void *out) { rx_.toHost(samples, count, out); }
    void fromHost(const void *in, size_t count, Samples &out) { tx_.fromHost(in, count, out); }

    const Personality board;
    Frontend frontend;

private:
    static constexpr long patienceUs = 20000000;

    static double hostS() {
        return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
    }

    const Converter rx_, tx_;
    const std::string role_;
    const int index_;
    std::optional<Antenna> antenna_;
    std::optional<Air> air_;
    double epochS_ = 0;
};

}  // namespace comac
