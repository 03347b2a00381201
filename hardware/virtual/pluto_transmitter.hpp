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
    int begin(size_t, int, long long) override { return 0; }

    void endBurst() override {
        const size_t blocks = (gathered_.size() + board_.txBlock - 1) / board_.txBlock;
        gathered_.resize(blocks * board_.txBlock);
        push(gathered_.size());
    }

    void push(size_t count) {
        if (count) end_ = postSoon(count, end_) + count;
    }

    int64_t end_ = 0;
};

}  // namespace comac
