// What all transmit streams share: the clock, seeded delays, status events and the way to the air.
//
// The emulator gives each message its own start error, so a burst is gathered and posted whole.
#pragma once

#include <SoapySDR/Errors.h>

#include <deque>
#include <functional>
#include <random>

#include "converter.hpp"
#include "frontend.hpp"

namespace comac {

// The parts of a board that its transmitter works with.
struct Parts {
    const Personality &board;
    Frontend &frontend;
    Antenna &link;
    std::function<int64_t()> now;
    std::mt19937_64 random;
};

struct Status {
    int code, flags;
};

// The device calls one method at a time.
class Transmitter {
public:
    Transmitter(Parts &parts, const std::string &format)
        : parts_(parts), board_(parts.board), converter_(parts.board, SOAPY_SDR_TX, format) {}
    virtual ~Transmitter() = default;

    int write(const void *in, size_t count, int flags, long long timeNs, long timeoutUs) {
        const auto air = parts_.link.join(parts_.frontend.rateHz(), after(timeoutUs));
        if (!air) return SOAPY_SDR_TIMEOUT;
        air_ = *air;
        // A Pluto's driver returns a log level where it means to return an error.
        if (writes_++ == board_.failWrite)
            return board_.is(Driver::plutosdr) ? 3 : SOAPY_SDR_STREAM_ERROR;
        const size_t taken = std::min({count, board_.maxWrite, room()});
        if (gathered_.size() + taken > Link::maxSamples) return SOAPY_SDR_STREAM_ERROR;
        if (taken < count) flags &= ~SOAPY_SDR_END_BURST;
        if (const int error = begin(taken, flags, timeNs)) return error;
        converter_.fromHost(in, taken, gathered_);
        if (timesOut(timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (flags & SOAPY_SDR_END_BURST) endBurst();
        return int(taken);
    }

    virtual size_t mtu() const { return board_.txBlock; }
    virtual void activate() {}
    virtual void deactivate() {}
    virtual void gainChanged() {}

    // The client reads on. A half-duplex board returns the time at which its receiver is back.
    virtual std::optional<int64_t> yield() { return std::nullopt; }

    virtual std::optional<Status> status() {
        if (events_.empty()) return std::nullopt;
        const Status event = events_.front();
        events_.pop_front();
        return event;
    }

protected:
    // How much one write may take.
    virtual size_t room() const { return board_.txBlock - gathered_.size() % board_.txBlock; }
    // Called before each write's samples are taken. Returns an error code, or 0.
    virtual int begin(size_t count, int flags, long long timeNs) = 0;
    // Called after them. A write that times out here has taken them all the same.
    virtual bool timesOut(long) { return false; }
    virtual void endBurst() = 0;

    double randomShare() { return double(parts_.random() >> 11) / double(uint64_t(1) << 53); }

    int64_t randomDelay() {
        const double share = randomShare();
        const double delayMs = board_.minDelayMs + share * (board_.maxDelayMs - board_.minDelayMs);
        return std::max<int64_t>(std::llround(delayMs * 1e-3 * air_.rateHz), air_.leadSamples);
    }

    // Put the first `count` gathered samples on the air.
    void post(size_t count, int64_t time, double errorDb = 0) {
        deliver(takeGathered(count), time, errorDb);
    }

    // The same, after a random delay, and return their time. A burst without a stamp is never
    // dropped, so if in real time it reaches the emulator too late, it goes out later instead.
    int64_t postSoon(size_t count, int64_t notBefore) {
        const Samples samples = takeGathered(count);
        for (int64_t delay = randomDelay();; delay *= 2) {
            const int64_t time = std::max(parts_.now() + delay, notBefore);
            deliver(samples, time);
            if (!parts_.link.takeLate() || delay > air_.rateHz) return time;
        }
    }

    // Something that the client never asked to send.
    void radiate(Sample level, size_t count, int64_t time, double gainDb) {
        emit(Samples(count, level), time, gainDb, true);
    }

    void report(int code, int flags = 0) {
        if (events_.size() < 1000) events_.push_back({code, flags});
    }

    double gainDb() const { return parts_.frontend.airGainDb(SOAPY_SDR_TX); }

    Parts &parts_;
    const Personality &board_;
    Air air_;
    Samples gathered_;

private:
    Samples takeGathered(size_t count) {
        Samples rest(gathered_.begin() + count, gathered_.end());
        gathered_.resize(count);
        return std::exchange(gathered_, std::move(rest));
    }

    void deliver(Samples samples, int64_t time, double errorDb = 0) {
        emit(std::move(samples), time, gainDb() + errorDb, false);
        parts_.link.now(after(2000000));  // A separate receiver must not read past it unheard.
    }

    void emit(Samples samples, int64_t time, double gainDb, bool exact) {
        parts_.frontend.mix(SOAPY_SDR_TX, air_, time, samples);
        parts_.link.burst(samples, time, gainDb, exact);
    }

    const Converter converter_;
    std::deque<Status> events_;
    long long writes_ = 0;
};

}  // namespace comac
