// USRP, LimeSDR and bladeRF: bursts at a time stamp. They differ in what they say of late ones.
#pragma once

#include "transmitter.hpp"

namespace comac {

class TimedTransmitter : public Transmitter {
public:
    TimedTransmitter(Parts &parts, const std::string &format) : Transmitter(parts, format) {
        if (board_.is(Driver::lime)) report(SOAPY_SDR_TIME_ERROR);  // Stale: nothing was sent yet.
    }

    // A USRP's attenuator spans two registers, and is wide open between the writes to them.
    void gainChanged() override {
        if (!board_.is(Driver::uhd) || !end_) return;
        const int64_t now = parts_.now();
        if (now < end_) radiate(0.99f, 200, std::max(now + air_.leadSamples, start_), 0.0);
    }

    // Without END_BURST, whole packets go out and the stream runs dry.
    std::optional<int64_t> yield() override {
        if (!air_.realtime && gathered_.size() >= board_.txBlock) {
            send(gathered_.size() - gathered_.size() % board_.txBlock);
            if (!board_.is(Driver::bladerf)) report(SOAPY_SDR_UNDERFLOW);
        }
        return std::nullopt;
    }

    std::optional<Status> status() override {
        if (board_.is(Driver::uhd) && parts_.link.takeLate()) report(SOAPY_SDR_TIME_ERROR);
        return Transmitter::status();
    }

private:
    static constexpr double holdS = 0.05;

    size_t room() const override { return board_.txBlock; }

    int begin(size_t count, int flags, long long timeNs) override {
        if (board_.is(Driver::uhd) && !count) return SOAPY_SDR_TIMEOUT;
        if (!(flags & SOAPY_SDR_HAS_TIME)) return 0;
        const int64_t time = parts_.frontend.timeOf(timeNs);
        if (board_.is(Driver::lime) && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        // A bladeRF compares with its previous burst, and never with the clock.
        if (board_.is(Driver::bladerf) && time + board_.stampDelaySamples < end_)
            return SOAPY_SDR_TIME_ERROR;
        gathered_.clear();
        stamp_ = time;
        return 0;
    }

    void endBurst() override {
        if (board_.is(Driver::bladerf))
            gathered_.resize((gathered_.size() / board_.txBlock + 1) * board_.txBlock);
        send(gathered_.size());
        // A LimeSDR acknowledges nothing, and calls the silence after a burst an underflow.
        if (board_.is(Driver::lime)) report(SOAPY_SDR_UNDERFLOW);
        else report(0, SOAPY_SDR_END_BURST);
    }

    void send(size_t count) {
        const int64_t now = parts_.now();
        const auto stamp = std::exchange(stamp_, std::nullopt);
        if (!count || (stamp && *stamp < now + air_.leadSamples)) {
            if (count && board_.is(Driver::uhd)) report(SOAPY_SDR_TIME_ERROR);
            gathered_.clear();
            return;
        }
        const Sample last = gathered_[count - 1];
        if (stamp) post(count, start_ = *stamp + board_.stampDelaySamples);
        else start_ = postSoon(count, end_);
        end_ = start_ + count;
        // A LimeSDR's converter holds its last value.
        if (board_.is(Driver::lime) && last != Sample())
            radiate(last, size_t(holdS * air_.rateHz), end_, gainDb());
    }

    std::optional<int64_t> stamp_;
    int64_t start_ = 0, end_ = 0;
};

}  // namespace comac
