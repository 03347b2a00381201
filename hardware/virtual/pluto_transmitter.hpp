// PlutoSDR: time stamps are ignored, and blocks go out when full or on END_BURST.
#pragma once

#include "transmitter.hpp"

namespace comac {

class PlutoTransmitter : public Transmitter {
public:
    using Transmitter::Transmitter;

    void deactivate() override { endBurst(); }

    std::optional<int64_t> yield() override {
        if (!air_.realtime) push(gathered_.size() - gathered_.size() % board_.txBlock);
        return std::nullopt;
    }

    std::optional<Status> status() override { return Status{SOAPY_SDR_NOT_SUPPORTED, 0}; }

private:
    static constexpr size_t heldBlocks = 4;

    // In real time, a client that stays away for longer than the board's blocks last leaves a gap.
    int begin(size_t, int, long long) override {
        const std::chrono::duration<double> away = Clock::now() - wroteAt_;
        const double dryBlocks = away.count() * air_.rateHz / board_.txBlock - heldBlocks;
        if (air_.realtime && !gathered_.empty() && dryBlocks > 0)
            gathered_.resize(gathered_.size() + size_t(std::ceil(dryBlocks)) * board_.txBlock);
        wroteAt_ = Clock::now();
        return 0;
    }

    void endBurst() override {
        const size_t blocks = (gathered_.size() + board_.txBlock - 1) / board_.txBlock;
        gathered_.resize(blocks * board_.txBlock);
        push(gathered_.size());
    }

    void push(size_t count) {
        if (count) end_ = postSoon(count, end_) + count;
    }

    int64_t end_ = 0;
    Clock::time_point wroteAt_;
};

}  // namespace comac
