// The analog side: gains, AGC, antennas, tuning and the sample rate.
#pragma once

#include <cmath>
#include <map>

#include "antenna.hpp"
#include "personality.hpp"

namespace comac {

// The R820T tuner's steps, in tenths of a decibel, as librtlsdr lists them.
constexpr int r820tTenths[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                               166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                               372, 386, 402, 421, 434, 439, 445, 480, 496};

class Frontend {
public:
    explicit Frontend(const Personality &board) : board_(board), agc_(board.agcAtOpen) {
        for (int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
            const Chain &chain = board.chain(direction);
            for (const Stage &stage : chain.stages)
                sides_[direction].gains[stage.name] = stage.minDb;
            sides_[direction].uncalibrated = board.is(Driver::lime);
            if (!chain.antennas.empty()) sides_[direction].antenna = chain.antennas.front();
        }
    }

    SoapySDR::Range gainRange(int direction) const {
        double low = 0, high = 0;
        for (const Stage &stage : board_.chain(direction).stages) {
            low += stage.minDb;
            high += stage.maxDb;
        }
        return {low, high};
    }

    void setGain(int direction, const std::string &name, double gainDb) {
        std::lock_guard lock(mutex_);
        sides_[direction].gains.at(name) = gainDb;
        // A HackRF has one switch for both amplifiers, and it moves at once.
        if (name == "AMP") amplifierDb_ = gainDb > 0 ? 14 : 0;
    }

    void setGain(int direction, double gainDb) {
        if (board_.is(Driver::hackrf)) return setHackrfGain(direction, int(gainDb));
        double left = gainDb - gainRange(direction).minimum();
        for (const Stage &stage : board_.chain(direction).stages) {
            const double share = std::clamp(left, 0.0, stage.maxDb - stage.minDb);
            setGain(direction, stage.name, stage.minDb + share);
            left -= share;
        }
    }

    // Reading a gain back gives the request, not the step that the hardware took.
    double gain(int direction, const std::string &name) const {
        std::lock_guard lock(mutex_);
        return sides_[direction].gains.at(name);
    }

    // The emulator's gain: from the bottom of the range when receiving, else from the top.
    double airGainDb(int direction) const {
        std::lock_guard lock(mutex_);
        const Side &side = sides_[direction];
        double total = side.antenna == "NONE" || side.antenna == "None" ? -50 : 0;
        for (const Stage &stage : board_.chain(direction).stages)
            total += stage.name == "AMP" ? amplifierDb_ : stepOf(stage, side.gains.at(stage.name));
        const SoapySDR::Range range = gainRange(direction);
        return total - (direction == SOAPY_SDR_RX ? range.minimum() : range.maximum());
    }

    // A HackRF restores a direction's amplifier when it switches straight to that direction.
    void switchTo(int direction) { setGain(direction, "AMP", gain(direction, "AMP")); }

    // Its firmware turns the amplifier off whenever a stream stops.
    void dropAmplifier() {
        std::lock_guard lock(mutex_);
        amplifierDb_ = 0;
    }

    // A LimeSDR's calibration fails at a gain at which it cannot hear itself. It also retunes the
    // chip's clock, after which a stream that was running may have I and Q swapped.
    void calibrate(int direction, bool streaming) {
        sides_[direction].uncalibrated =
            airGainDb(direction) < (direction == SOAPY_SDR_TX ? -60 : 20);
        if (streaming) swapped_ = true;
    }

    bool uncalibrated(int direction) const { return sides_[direction].uncalibrated; }
    bool swapped() const { return swapped_; }
    void setFilter(double widthHz) { filterHz_ = widthHz; }
    double filterHz() const { return filterHz_; }

    void setAgc(bool on) {
        agc_ = on;
        if (!on && board_.is(Driver::rtlsdr)) setGain(SOAPY_SDR_RX, 0.0);
    }

    bool agc() const { return agc_; }

    void setAntenna(int direction, const std::string &name) {
        const auto &known = board_.chain(direction).antennas;
        if (std::find(known.begin(), known.end(), name) == known.end())
            throw std::runtime_error("setAntenna(" + name + ") unknown antenna");
        std::lock_guard lock(mutex_);
        sides_[direction].antenna = name;
    }

    std::string antenna(int direction) const {
        std::lock_guard lock(mutex_);
        return sides_[direction].antenna;
    }

    // Only a driver with a digital mixer can undo an OFFSET. The others end up off frequency.
    void tune(int direction, double frequencyHz, const SoapySDR::Kwargs &args) {
        double offsetHz = 0;
        if (!board_.is(Driver::uhd) && !board_.is(Driver::lime))
            take(args, "OFFSET", offsetHz, -1e12);
        sides_[direction].frequencyHz = frequencyHz + offsetHz;
    }

    double frequencyHz(int direction) const { return sides_[direction].frequencyHz; }

    // Move samples between the air's carrier and this board's. Far off it, nothing gets through.
    void mix(int direction, const Air &air, int64_t time, Samples &samples) const {
        const double cycles = (frequencyHz(direction) - air.carrierHz) / air.rateHz;
        if (cycles == 0) return;
        const double turn = 2 * M_PI * (direction == SOAPY_SDR_RX ? -cycles : cycles);
        std::complex<double> phasor = std::polar(std::abs(cycles) < 0.5 ? 1.0 : 0.0, turn * time);
        const std::complex<double> step = std::polar(1.0, turn);
        for (Sample &sample : samples) {
            sample *= Sample(phasor);
            phasor *= step;
        }
    }

    void setRate(double rateHz) {
        if (const double master = board_.masterClockHz)
            rateHz = master / std::clamp(std::round(master / rateHz), 1.0, 512.0);
        for (const SoapySDR::Range &range : board_.rates) {
            if (rateHz < range.minimum() || rateHz > range.maximum()) continue;
            rateHz_ = rateHz;
            return;
        }
        throw std::runtime_error("setSampleRate(" + std::to_string(rateHz) + ") out of range");
    }

    double rateHz() const { return rateHz_; }

    // Hardware time wraps, as a 64-bit count of nanoseconds does.
    long long stampOf(int64_t time) const {
        return uint64_t(board_.epochNs) + uint64_t(std::llround(time * 1e9L / rateHz_));
    }

    int64_t timeOf(long long stampNs) const {
        return std::llround(int64_t(uint64_t(stampNs) - board_.epochNs) * 1e-9L * rateHz_);
    }

private:
    struct Side {
        std::map<std::string, double> gains;
        std::string antenna;
        std::atomic<double> frequencyHz{100e6};
        std::atomic<bool> uncalibrated{false};
    };

    double stepOf(const Stage &stage, double gainDb) const {
        gainDb = std::clamp(gainDb, stage.minDb, stage.maxDb);
        if (board_.is(Driver::rtlsdr))
            return *std::lower_bound(r820tTenths, std::end(r820tTenths), 10 * int(gainDb)) / 10.0;
        const double steps = gainDb / stage.stepDb;
        return stage.stepDb * (board_.is(Driver::bladerf) ? std::round(steps) : std::floor(steps));
    }

    // The overall gain turns the amplifier on midway, and asks the LNA for steps that it lacks.
    void setHackrfGain(int direction, int gainDb) {
        const int amplifier = gainDb > (direction == SOAPY_SDR_RX ? 51 : 23) ? 14 : 0;
        const int rest = std::max(gainDb - amplifier, 0);
        setGain(direction, "AMP", amplifier);
        if (direction == SOAPY_SDR_TX) return setGain(direction, "VGA", rest);
        const int vga = gainDb > 65 ? rest * 40 / 62 : rest / 6 * 2;
        setGain(direction, "VGA", vga);
        setGain(direction, "LNA", rest - vga);
    }

    const Personality &board_;
    mutable std::mutex mutex_;
    Side sides_[2];
    double amplifierDb_ = 0;
    std::atomic<bool> agc_, swapped_{false};
    std::atomic<double> rateHz_{1e6}, filterHz_{1.75e6};
};

}  // namespace comac
