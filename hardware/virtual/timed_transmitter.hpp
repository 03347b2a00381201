// USRP, LimeSDR and bladeRF: bursts at a time stamp. They differ in what they do with late ones.
#pragma once

#include "transmitter.hpp"

namespace comac {

class TimedTransmitter : public Transmitter {
public:
    TimedTransmitter(Parts &parts, const std::string &format, const SoapySDR::Kwargs &args)
        : Transmitter(parts, format),
          block_(board_.is(Driver::bladerf) ? bladerfBlock(args) : board_.txBlock),
          dropsWhole_(textOf(args, "underflow_policy", "") == "next_burst") {
        take(args, "buffers", buffers_, 1);
        // This is stale, as nothing has been sent yet.
        if (board_.is(Driver::lime) && !board_.nextGeneration) report(SOAPY_SDR_TIME_ERROR);
    }

    size_t mtu() const override { return block_; }

    // A USRP's attenuator spans two registers, and is wide open between the writes to them.
    void gainChanged() override {
        if (!board_.is(Driver::uhd) || !end_) return;
        const int64_t now = parts_.now();
        if (now < end_) radiate(0.99f, 200, std::max(now + air_.leadSamples, start_), 0.0);
    }

    // Without END_BURST, whole packets go out and the stream runs dry.
    std::optional<int64_t> yield() override {
        if (!air_.realtime && gathered_.size() >= block_) {
            send(gathered_.size() - gathered_.size() % block_);
            if (!board_.is(Driver::bladerf)) report(SOAPY_SDR_UNDERFLOW);
        }
        return std::nullopt;
    }

    std::optional<Status> status() override {
        if (board_.is(Driver::uhd) && parts_.link.takeLate()) report(SOAPY_SDR_TIME_ERROR);
        // LimeSuiteNG reports from a count that it never clears.
        if (board_.nextGeneration && wasLate_) return Status{SOAPY_SDR_UNDERFLOW, 0};
        return Transmitter::status();
    }

private:
    static constexpr double holdS = 0.05, settleS = 0.002, transferExpiryS = 1;
    static constexpr size_t limePacket = 1020;
    static constexpr float uncalibratedLeakage = 0.05f;

    size_t room() const override { return block_; }

    int begin(size_t count, int flags, long long timeNs) override {
        if (board_.is(Driver::uhd) && !count) return SOAPY_SDR_TIMEOUT;
        // A LimeSDR's packet has the stamp of the last write to it, and without one leaves at once.
        const bool restamps = board_.is(Driver::lime) && !gathered_.empty();
        if (!(flags & SOAPY_SDR_HAS_TIME)) {
            if (restamps && gathered_.size() < limePacket) stamp_.reset();
            return 0;
        }
        const int64_t time = parts_.frontend.timeOf(timeNs);
        if (board_.is(Driver::lime) && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        // A bladeRF compares with its previous burst, and never with the clock.
        if (board_.is(Driver::bladerf) && time + board_.stampDelaySamples < end_)
            return SOAPY_SDR_TIME_ERROR;
        if (!restamps) gathered_.clear();
        if (gathered_.empty()) arrives_ = parts_.now() + busSamples();
        stamp_ = time - int64_t(gathered_.size());
        waitedS_ = 0;
        return 0;
    }

    // Once a bladeRF's buffers are full, a write has to wait for the burst's start.
    bool timesOut(long timeoutUs) override {
        if (!board_.is(Driver::bladerf) || !stamp_) return false;
        if (gathered_.size() <= buffers_ * block_) return false;
        waitedS_ += 1e-6 * timeoutUs;
        return waitedS_ < (*stamp_ - parts_.now()) / air_.rateHz;
    }

    void settle(size_t count) {
        const double excess = std::pow(10, board_.settleDb / 20) - 1;
        for (size_t i = 0; excess && i < count; i++)
            gathered_[i] *= float(1 + excess * std::exp(-(i / air_.rateHz) / settleS));
    }

    void endBurst() override {
        if (board_.is(Driver::bladerf))
            gathered_.resize((gathered_.size() + block_ - 1) / block_ * block_);
        send(gathered_.size());
        // A LimeSDR acknowledges nothing. LimeSuite calls the silence after a burst an underflow.
        if (!board_.is(Driver::lime)) report(0, SOAPY_SDR_END_BURST);
        else if (!board_.nextGeneration) report(SOAPY_SDR_UNDERFLOW);
    }

    int64_t busSamples() const {
        return std::max<int64_t>(std::llround(board_.busMs * 1e-3 * air_.rateHz), air_.leadSamples);
    }

    // A bladeRF sends a late burst at once. The others drop the packets that are late, and only a
    // USRP says so. Returns how many samples are left, and moves `stamp` to the first.
    size_t surviving(size_t count, int64_t &stamp) {
        const int64_t earliest = std::max(arrives_, end_ - board_.stampDelaySamples);
        if (stamp >= earliest) return count;
        wasLate_ = true;
        if (board_.is(Driver::bladerf)) return stamp = earliest, count;
        if (board_.is(Driver::uhd)) report(SOAPY_SDR_TIME_ERROR);
        const size_t packet = board_.is(Driver::uhd) ? block_ : limePacket;
        const size_t late = (earliest - stamp + packet - 1) / packet * packet;
        const size_t dropped = dropsWhole_ ? count : std::min(late, count);
        gathered_.erase(gathered_.begin(), gathered_.begin() + dropped);
        stamp += dropped;
        return count - dropped;
    }

    void send(size_t count) {
        auto stamp = std::exchange(stamp_, std::nullopt);
        const bool expires = board_.is(Driver::bladerf) && air_.realtime && stamp &&
                             *stamp - arrives_ > transferExpiryS * air_.rateHz;
        if (count && stamp) count = surviving(count, *stamp);
        const bool vanishes = board_.dropEvery && ++bursts_ % board_.dropEvery == 0;
        if (!count || expires || vanishes) return gathered_.clear();
        settle(count);
        const Sample last = gathered_[count - 1];
        if (stamp) post(count, start_ = *stamp + board_.stampDelaySamples);
        else start_ = postSoon(count, end_);
        end_ = start_ + count;
        if (parts_.frontend.uncalibrated(SOAPY_SDR_TX))
            radiate(uncalibratedLeakage, count, start_, gainDb());
        // A LimeSDR's converter holds its last value.
        if (board_.is(Driver::lime) && last != Sample())
            radiate(last, size_t(holdS * air_.rateHz), end_, gainDb());
    }

    const size_t block_;
    const bool dropsWhole_;
    std::optional<int64_t> stamp_;
    int64_t arrives_ = 0;  // When the burst's first sample reaches the board.
    int64_t start_ = 0, end_ = 0;
    size_t buffers_ = 32;
    long long bursts_ = 0;
    bool wasLate_ = false;
    double waitedS_ = 0;
};

}  // namespace comac
