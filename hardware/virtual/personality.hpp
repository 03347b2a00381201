// What each driver is like, and the device arguments that make it worse.
#pragma once

#include <SoapySDR/Constants.h>

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

namespace comac {

enum class Driver { uhd, lime, bladerf, plutosdr, hackrf, rtlsdr };

struct Stage {
    std::string name;
    double minDb, maxDb, stepDb;
};

// One direction. The first antenna is the one that is selected at the start.
struct Chain {
    std::vector<Stage> stages;
    std::vector<std::string> antennas;
    int cs16Scale = 32768;
};

struct Personality {
    Driver driver = Driver::uhd;
    bool nextGeneration = false;  // Of a Lime: the driver is LimeSuiteNG.
    std::string name, model;
    std::vector<std::string> clockSources, timeSources;
    int bits = 12;
    size_t rxBlock = 0, txBlock = 0;
    Chain rx, tx;
    SoapySDR::RangeList rates, filters;
    bool timed = false, agcAtOpen = false;
    int64_t stampDelaySamples = 0;            // Converters and filters, which the stamps leave out.
    double minDelayMs = 0.5, maxDelayMs = 3;  // Of a burst without a time; of a HackRF's switch.
    double busMs = 1;                         // From the driver to the board, for a timed burst.

    size_t maxWrite = SIZE_MAX;
    long long firstTimeouts = 0;  // Reads that time out after activation. Short ones follow.
    long long loseAt = -1;        // One block goes missing once this many samples were read.
    long long loseEvery = 0;      // And another after each so many more.
    long long unplugAt = -1;      // Every read fails once this many samples were read.
    long long failWrite = -1;     // This write, counted from 0, fails.
    long long lockAfter = 2;      // The lock sensor is read so often before it shows a lock.
    long long dropEvery = 0;      // Of so many timed bursts, one vanishes without a word.
    long long epochNs = 0;        // The hardware time of the emulator's sample 0.
    double masterClockHz = 0;     // Sample rates are whole fractions of this.
    double settleDb = 0;          // The gain starts each burst this much too high.

    bool is(Driver other) const { return driver == other; }
    const Chain &chain(int direction) const { return direction == SOAPY_SDR_RX ? rx : tx; }
};

inline Personality stockPersonality(const std::string &name) {
    Personality p;
    p.name = name;
    if (name == "uhd") {
        p.rxBlock = p.txBlock = 2040;
        p.rx = {{{"PGA", 0, 76, 1}}, {"RX2", "TX/RX"}};
        p.tx = {{{"PGA", 0, 89.75, 0.25}}, {"TX/RX"}};
        p.rates = {{62.5e3, 61.44e6}};
        p.timed = true;
        p.stampDelaySamples = 50;
        p.clockSources = {"internal", "external", "gpsdo"};
        p.timeSources = {"none", "internal", "external", "gpsdo"};
    } else if (name == "lime") {
        p.driver = Driver::lime;
        p.rxBlock = p.txBlock = 2040;
        p.rx = {{{"LNA", 0, 30, 1}, {"TIA", 0, 12, 1}, {"PGA", -12, 19, 1}},
                {"NONE", "LNAH", "LNAL", "LNAW"}};
        p.tx = {{{"PAD", 0, 52, 1}, {"IAMP", -12, 12, 1}}, {"NONE", "BAND1", "BAND2"}};
        p.rates = {{100e3, 61.44e6}};
        p.timed = true;
        p.stampDelaySamples = 80;
        p.clockSources = {"internal", "external"};
    } else if (name == "limesuiteng") {
        p = stockPersonality("lime");
        p.name = name;
        p.nextGeneration = true;
        p.rxBlock = 1020;
        p.rx.antennas = {"None", "LNAH", "LNAL", "LNAW"};
        p.tx = {{{"PAD", 0, 52, 1}}, {"None", "Band1", "Band2"}};
        p.clockSources = {};
    } else if (name == "bladerf") {
        p.driver = Driver::bladerf;
        p.rx = {{{"full", -15, 60, 1}}, {"RX"}, 2048};
        p.tx = {{{"dsa", -23.75, 66, 1}}, {"TX"}, 2048};
        p.rates = {{520834, 61.44e6}};
        p.timed = p.agcAtOpen = true;
        p.stampDelaySamples = 30;
        p.clockSources = {"internal", "ref_in"};
    } else if (name == "plutosdr") {
        p.driver = Driver::plutosdr;
        p.txBlock = 4096;  // The receive block follows the rate, or `bufflen`.
        p.rx = {{{"PGA", 0, 73, 1}}, {"A_BALANCED"}, 2048};
        p.tx = {{{"PGA", 0, 89, 1}}, {"A"}};
        p.rates = {{65105, 61.44e6}};
        p.agcAtOpen = true;
        p.minDelayMs = 2;
        p.maxDelayMs = 14;
    } else if (name == "hackrf") {
        p.driver = Driver::hackrf;
        p.bits = 8;
        p.rxBlock = p.txBlock = 131072;
        p.rx = {{{"LNA", 0, 40, 8}, {"AMP", 0, 14, 14}, {"VGA", 0, 62, 2}}, {"TX/RX"}};
        p.tx = {{{"VGA", 0, 47, 1}, {"AMP", 0, 14, 14}}, {"TX/RX"}};
        p.rates = {{1e6, 20e6}};
        for (double mhz : {1.75, 2.5, 3.5, 5., 5.5, 6., 7., 8., 9., 10., 12., 14., 15., 20., 24.})
            p.filters.emplace_back(mhz * 1e6, mhz * 1e6);
        p.minDelayMs = 15;
        p.maxDelayMs = 55;
    } else if (name == "rtlsdr") {
        p.driver = Driver::rtlsdr;
        p.bits = 8;
        p.rxBlock = 131072;
        p.rx = {{{"TUNER", 0, 49.6, 1}}, {"RX"}};
        p.rates = {{225001, 300e3}, {900001, 3.2e6}};
        p.agcAtOpen = true;
        p.firstTimeouts = 3;
    } else {
        throw std::runtime_error(
            "no personality '" + name +
            "'; allowed: uhd, lime, limesuiteng, bladerf, plutosdr, hackrf, rtlsdr");
    }
    return p;
}

inline std::string textOf(const SoapySDR::Kwargs &args, const char *key, const char *otherwise) {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

// Overwrites `value` if the argument is given. A long double holds every 64-bit integer.
template <class Number>
void take(const SoapySDR::Kwargs &args, const char *key, Number &value, long double least = 0) {
    if (!args.count(key)) return;
    const char *text = args.at(key).c_str();
    char *end = nullptr;
    const long double number = std::strtold(text, &end);
    if (end == text || *end || !(number >= least && number <= INT64_MAX))
        throw std::invalid_argument(std::string(key) + "=" + text + " is no number in its range");
    value = Number(number);
}

// The samples in one of a bladeRF's buffers. Four of each 512 make room for a timestamp.
inline size_t bladerfBlock(const SoapySDR::Kwargs &streamArgs) {
    size_t length = 4096;
    take(streamArgs, "buflen", length, 1024);
    return length - length / 128;
}

inline Personality personalityOf(const SoapySDR::Kwargs &args) {
    Personality p = stockPersonality(textOf(args, "personality", "uhd"));
    p.model = textOf(args, "model", ("virtual " + p.name).c_str());
    take(args, "lock_after", p.lockAfter);
    take(args, "min_delay_ms", p.minDelayMs);
    take(args, "max_delay_ms", p.maxDelayMs);
    take(args, "stamp_delay", p.stampDelaySamples);
    take(args, "bus_ms", p.busMs);
    take(args, "max_write", p.maxWrite, 1);
    take(args, "first_timeouts", p.firstTimeouts);
    take(args, "lose_at", p.loseAt);
    take(args, "lose_every", p.loseEvery);
    take(args, "unplug_at", p.unplugAt);
    take(args, "fail_write", p.failWrite);
    take(args, "drop_every", p.dropEvery);
    take(args, "epoch_ns", p.epochNs, INT64_MIN);
    take(args, "master_clock_rate", p.masterClockHz);
    take(args, "settle_db", p.settleDb);
    take(args, "tx_block", p.txBlock, 1);
    return p;
}

}  // namespace comac
