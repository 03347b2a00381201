// A device's clock and time sources, and its sensors of them. They do not change its oscillator.
#pragma once

#include <SoapySDR/Device.hpp>

#include "personality.hpp"

namespace comac {

using Names = std::vector<std::string>;

class Referenced : public SoapySDR::Device {
public:
    explicit Referenced(Personality board) : board_(std::move(board)) {}

    // Like most drivers, it takes a source that it does not have without a word.
    Names listClockSources() const override { return board_.clockSources; }
    void setClockSource(const std::string &source) override { clockSource_ = source; }
    std::string getClockSource() const override { return clockSource_; }
    Names listTimeSources() const override { return board_.timeSources; }
    void setTimeSource(const std::string &source) override { timeSource_ = source; }
    std::string getTimeSource() const override { return timeSource_; }

    Names listSensors() const override {
        if (board_.is(Driver::uhd)) return {"ref_locked"};
        if (board_.is(Driver::lime)) return {"clock_locked"};
        return {};
    }

    // A Lime's sensor is of its own synthesiser. A USRP's shows no lock on its own crystal.
    std::string readSensor(const std::string &) const override {
        if (board_.is(Driver::lime)) return "true";
        return clockSource_ != "internal" && sensorReads_++ >= board_.lockAfter ? "true" : "false";
    }

protected:
    const Personality board_;

private:
    std::string clockSource_ = "internal", timeSource_ = "internal";
    mutable long long sensorReads_ = 0;
};

}  // namespace comac
