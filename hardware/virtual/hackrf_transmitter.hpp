// HackRF: half duplex, whole blocks only, four blocks of zeros at the start and four lost at the
// end.
#pragma once

#include "transmitter.hpp"

namespace comac {

class HackrfTransmitter : public Transmitter {
public:
    using Transmitter::Transmitter;

    void activate() override {
        if (const auto air = parts_.link.join(parts_.frontend.rateHz(), after(2000000))) {
            air_ = *air;
            begin(0, 0, 0);
        }
    }

    void deactivate() override { stop(); }

    std::optional<int64_t> yield() override {
        receiving_ = true;
        if (!next_) return std::nullopt;
        const int64_t end = stop();
        parts_.frontend.switchTo(SOAPY_SDR_RX);
        return end + randomDelay();
    }

private:
    static constexpr size_t transfers = 4;
    static constexpr float leakage = 1.f / 64;

    // The first write switches the board over. Its carrier leaks while the zeros go out.
    int begin(size_t, int, long long) override {
        if (next_) return 0;
        if (std::exchange(receiving_, false)) parts_.frontend.switchTo(SOAPY_SDR_TX);
        const int64_t start = parts_.now() + randomDelay();
        radiate(leakage, transfers * board_.txBlock, start, gainDb());
        next_ = start + transfers * board_.txBlock;
        return 0;
    }

    // The driver ignores END_BURST. Here it only marks a moment to post the blocks that are
    // certain to go out: the full ones, but for those which a stop would cancel.
    void endBurst() override {
        const size_t blocks = gathered_.size() / board_.txBlock;
        if (blocks <= transfers) return;
        const size_t count = (blocks - transfers) * board_.txBlock;
        post(count, *next_, foldedImageDb());
        *next_ += count;
    }

    // The converter holds each sample, so the band has an image one sample rate below it. What two
    // fifth-order filters leave of that, a receiving HackRF folds back, at a phase that drifts.
    double foldedImageDb() {
        const double bandHz = air_.linkRateHz / 4, imageHz = parts_.frontend.rateHz() - bandHz;
        const double edgeHz = parts_.frontend.filterHz() / 2;
        const double folded = bandHz / imageHz / (1 + std::pow(imageHz / edgeHz, 10));
        if (folded < 1. / 128) return 0;  // Less than a step of the converter.
        return 20 * std::log10(std::abs(1.0 + std::polar(folded, 2 * M_PI * randomShare())));
    }

    // Returns when the carrier ends. A part-filled block stays for the next transmission.
    int64_t stop() {
        if (!next_) return 0;
        endBurst();
        gathered_.erase(gathered_.begin(), gathered_.end() - gathered_.size() % board_.txBlock);
        report(SOAPY_SDR_UNDERFLOW);
        parts_.frontend.dropAmplifier();
        return *std::exchange(next_, std::nullopt);
    }

    std::optional<int64_t> next_;  // While transmitting: when the next block will go out.
    bool receiving_ = false;
};

}  // namespace comac
