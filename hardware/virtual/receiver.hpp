// The receive stream: blocks, stamps, AGC, and each driver's way of losing samples.
#pragma once

#include <SoapySDR/Errors.h>

#include <thread>

#include "converter.hpp"
#include "frontend.hpp"

namespace comac {

class Receiver {
public:
    Receiver(const Personality &board, Frontend &frontend, Antenna &link, const std::string &format,
             const SoapySDR::Kwargs &args)
        : board_(board), frontend_(frontend), link_(link), converter_(board, SOAPY_SDR_RX, format),
          block_(board.rxBlock), timeouts_(board.firstTimeouts), loseAt_(board.loseAt) {
        if (board.is(Driver::plutosdr)) {
            for (block_ = 1; block_ < frontend.rateHz() / 60;) block_ *= 2;
            take(args, "bufflen", block_, 1);
        } else if (board.is(Driver::bladerf)) {
            block_ = bladerfBlock(args);
        } else if (board.is(Driver::rtlsdr) && args.count("bufflen")) {
            take(args, "bufflen", block_, 2);
            block_ /= 2;  // This driver counts bytes.
        }
    }

    size_t mtu() const { return block_; }

    // The end of what has been fetched from the air; nothing before the first read.
    std::optional<int64_t> fetchedUntil() const {
        return next_ < 0 ? std::nullopt : std::optional<int64_t>(next_);
    }

    // The receiver was away until this time. What is left of its last block is still delivered.
    void resumeAt(int64_t time) { next_ = std::max<int64_t>(next_, time); }

    int read(void *out, size_t count, int &flags, long long &timeNs, long timeoutUs) {
        flags = 0;
        if (board_.unplugAt >= 0 && delivered_ >= board_.unplugAt) return SOAPY_SDR_STREAM_ERROR;
        if (timeouts_ > 0) {
            timeouts_--;
            std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeoutUs, 1000L)));
            return SOAPY_SDR_TIMEOUT;
        }
        if (used_ == buffer_.samples.size()) {
            if (const int error = fetch(count, after(timeoutUs))) return error;
        }
        if (std::exchange(overflowed_, false)) {
            flags = board_.is(Driver::hackrf) ? SOAPY_SDR_END_ABRUPT : 0;
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, block_ - used_ % block_);
        if (board_.firstTimeouts && delivered_ < 1000) count = std::min<size_t>(count, 357);
        converter_.toHost(&buffer_.samples[used_], count, out);
        const size_t skipped = used_ >= limePacket ? skipped_ : 0;
        if (board_.timed) timeNs = frontend_.stampOf(buffer_.time + used_ + skipped);
        // This driver counts a block's bytes, so its blocks' stamps run at twice the rate.
        if (board_.is(Driver::rtlsdr)) timeNs = frontend_.stampOf(2 * delivered_ - used_);
        if (board_.timed || board_.is(Driver::rtlsdr)) flags = SOAPY_SDR_HAS_TIME;
        used_ += count;
        delivered_ += count;
        return int(count);
    }

private:
    static constexpr double agcGainDb = 35, agcPower = 0.03;
    static constexpr float uncalibratedDc = 0.125f;
    static constexpr size_t maxFetch = 1 << 18, limePacket = 1020;

    // A read is a promise not to send, so this fetches no further than the client has asked to go.
    int fetch(size_t wanted, Deadline deadline) {
        const auto air = link_.join(frontend_.rateHz(), deadline);
        if (!air) return SOAPY_SDR_TIMEOUT;
        if (next_ < 0) next_ = air->joinedAt;
        const bool lose = loseAt_ >= 0 && delivered_ >= loseAt_;
        wanted = std::min<size_t>(wanted, loseAt_ > delivered_ ? loseAt_ - delivered_ : maxFetch);
        const size_t count = block_ * ((std::clamp<size_t>(wanted, 1, maxFetch) - 1) / block_ + 1);
        const double gainDb = frontend_.agc() ? agcGainDb : frontend_.airGainDb(SOAPY_SDR_RX);
        // A LimeSDR joins the packets of a read unchecked, so its loss lies inside one.
        const size_t inside = lose && board_.is(Driver::lime) ? block_ : 0;
        const size_t before = lose ? block_ - inside : 0;
        auto received = link_.read(next_ + before, count + inside, gainDb, deadline);
        if (!received) return SOAPY_SDR_TIMEOUT;
        const bool silent = board_.is(Driver::lime) || board_.is(Driver::plutosdr);
        overflowed_ = delivered_ && received->time != next_ && !silent;
        if (lose) loseAt_ = board_.loseEvery ? delivered_ + board_.loseEvery : -1;
        buffer_ = std::move(*received);
        used_ = 0;
        next_ = buffer_.time + buffer_.samples.size();
        frontend_.mix(SOAPY_SDR_RX, *air, buffer_.time, buffer_.samples);
        if ((skipped_ = inside)) {
            const auto lost = buffer_.samples.begin() + limePacket;
            buffer_.samples.erase(lost, lost + skipped_);
        }
        if (frontend_.swapped())
            for (Sample &sample : buffer_.samples) sample = {sample.imag(), sample.real()};
        if (frontend_.uncalibrated(SOAPY_SDR_RX))
            for (Sample &sample : buffer_.samples) sample += uncalibratedDc;
        if (frontend_.agc()) level(buffer_.samples);
        return 0;
    }

    static void level(Samples &samples) {
        double energy = 1e-20;
        for (const Sample &sample : samples) energy += std::norm(sample);
        const float gain = float(std::sqrt(agcPower * samples.size() / energy));
        for (Sample &sample : samples) sample *= gain;
    }

    const Personality &board_;
    Frontend &frontend_;
    Antenna &link_;
    const Converter converter_;
    size_t block_, used_ = 0, skipped_ = 0;
    long long timeouts_, loseAt_, delivered_ = 0;
    std::atomic<int64_t> next_{-1};
    Received buffer_;
    bool overflowed_ = false;
};

}  // namespace comac
