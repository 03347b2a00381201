// The virtual board: a SoapySDR device, driver=comac, whose antenna is the channel emulator.
// hardware/README.md lists its arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <memory>

#include "hackrf_transmitter.hpp"
#include "pluto_transmitter.hpp"
#include "receiver.hpp"
#include "referenced.hpp"
#include "timed_transmitter.hpp"

namespace comac {

using SoapySDR::Kwargs;
using SoapySDR::Stream;

static int numberOf(const Kwargs &args, const char *key) {
    long long value = 0;
    take(args, key, value);
    return int(value % INT32_MAX);
}

static std::unique_ptr<Antenna> linkOf(const Kwargs &args, const std::string &role) {
    const std::string endpoint = textOf(args, "endpoint", "tcp://127.0.0.1:5590");
    return std::make_unique<Antenna>(endpoint, role, numberOf(args, "index"));
}

static std::mt19937_64 randomOf(const Kwargs &args, const std::string &role) {
    std::seed_seq seed{numberOf(args, "seed"), numberOf(args, "index"), int(role[0])};
    return std::mt19937_64(seed);
}

// An exception that leaves a stream call would end a SoapyRemote server.
template <class Call>
static int guarded(Call call) {
    try {
        return call();
    } catch (const std::exception &error) {
        SoapySDR::log(SOAPY_SDR_ERROR, error.what());
        return SOAPY_SDR_STREAM_ERROR;
    }
}

class Board : public Referenced {
public:
    explicit Board(const Kwargs &args)
        : Referenced(personalityOf(args)), frontend_(board_), role_(textOf(args, "role", "node")),
          link_(linkOf(args, role_)),
          cable_(numberOf(args, "cable") ? linkOf(args, "receiver") : nullptr),
          parts_{board_, frontend_, *link_, [this] { return now(); }, randomOf(args, role_)} {}

    std::string getDriverKey() const override { return "comac"; }
    std::string getHardwareKey() const override { return board_.model; }
    size_t getNumChannels(int d) const override { return !board_.chain(d).stages.empty(); }
    bool getFullDuplex(int, size_t) const override { return !board_.is(Driver::hackrf); }

    Names getStreamFormats(int, size_t) const override {
        return {SOAPY_SDR_CS8, SOAPY_SDR_CS16, SOAPY_SDR_CF32};
    }

    std::string getNativeStreamFormat(int direction, size_t, double &fullScale) const override {
        fullScale = board_.bits == 8 ? 128 : board_.chain(direction).cs16Scale;
        return board_.bits == 8 ? SOAPY_SDR_CS8 : SOAPY_SDR_CS16;
    }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                        const Kwargs &args) override {
        std::lock_guard lock(mutex_);
        if (direction == SOAPY_SDR_RX ? bool(rx_) : bool(tx_))
            throw std::runtime_error("the stream is already open");
        if (board_.nextGeneration && streaming())
            throw std::runtime_error("setupStream() failed: a stream is already running");
        if (board_.is(Driver::lime) && !board_.nextGeneration) toCalibrate_.push_back(direction);
        if (direction == SOAPY_SDR_RX) {
            rx_ = std::make_unique<Receiver>(board_, frontend_, listener(), format, args);
            return reinterpret_cast<Stream *>(rx_.get());
        }
        // A board that only transmits is there from the start, too.
        link_->join(frontend_.rateHz(), after(200000));
        if (board_.timed) tx_ = std::make_unique<TimedTransmitter>(parts_, format, args);
        else if (board_.is(Driver::plutosdr))
            tx_ = std::make_unique<PlutoTransmitter>(parts_, format);
        else if (board_.is(Driver::hackrf))
            tx_ = std::make_unique<HackrfTransmitter>(parts_, format);
        else throw std::runtime_error("RTL-SDR is RX only, use SOAPY_SDR_RX");
        return reinterpret_cast<Stream *>(tx_.get());
    }

    void closeStream(Stream *stream) override {
        deactivateStream(stream, 0, 0);
        std::lock_guard lock(mutex_);
        if (receives(stream)) rx_.reset();
        else tx_.reset();
    }

    size_t getStreamMTU(Stream *stream) const override {
        return receives(stream) ? rx_->mtu() : tx_->mtu();
    }

    int activateStream(Stream *stream, int flags, long long, size_t) override {
        const bool noFlags = board_.is(Driver::plutosdr) || board_.is(Driver::rtlsdr) ||
                             (board_.is(Driver::bladerf) && !receives(stream));
        if (flags && noFlags) return SOAPY_SDR_NOT_SUPPORTED;
        std::lock_guard lock(mutex_);
        for (int direction : std::exchange(toCalibrate_, {}))
            frontend_.calibrate(direction, streaming());
        setActive(stream, true);
        return receives(stream) ? 0 : guarded([&] { return tx_->activate(), 0; });
    }

    int deactivateStream(Stream *stream, int, long long) override {
        std::lock_guard lock(mutex_);
        setActive(stream, false);
        return receives(stream) ? 0 : guarded([&] { return tx_->deactivate(), 0; });
    }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags,
                   long long &timeNs, long timeoutUs) override {
        if (!receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        if (!receiving_ && !board_.is(Driver::hackrf)) {
            std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
            return board_.is(Driver::plutosdr) ? 0 : SOAPY_SDR_TIMEOUT;
        }
        return guarded([&] {
            if (std::unique_lock lock(mutex_, std::try_to_lock); lock && tx_) {
                if (const auto back = tx_->yield()) rx_->resumeAt(*back);
            }
            return rx_->read(buffers[0], count, flags, timeNs, timeoutUs);
        });
    }

    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags,
                    long long timeNs, long timeoutUs) override {
        if (receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        std::lock_guard lock(mutex_);
        return guarded([&] { return tx_->write(buffers[0], count, flags, timeNs, timeoutUs); });
    }

    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &,
                         long timeoutUs) override {
        if (receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        for (const Deadline deadline = after(timeoutUs);;) {
            if (std::lock_guard lock(mutex_); const auto status = tx_->status()) {
                flags = status->flags;
                return status->code;
            }
            if (Clock::now() >= deadline) return SOAPY_SDR_TIMEOUT;
            std::this_thread::sleep_for(std::chrono::milliseconds(2));
        }
    }

    Names listAntennas(int d, size_t) const override { return board_.chain(d).antennas; }
    void setAntenna(int d, size_t, const std::string &name) override {
        frontend_.setAntenna(d, name);
    }
    std::string getAntenna(int d, size_t) const override { return frontend_.antenna(d); }

    bool hasGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && !board_.is(Driver::lime) && !board_.is(Driver::hackrf);
    }

    void setGainMode(int direction, size_t channel, bool automatic) override {
        if (hasGainMode(direction, channel)) frontend_.setAgc(agcAsked_ = automatic);
    }

    // Pluto and RTL-SDR drivers answer from a cache, which says "off" while the AGC runs.
    bool getGainMode(int, size_t) const override {
        return board_.is(Driver::bladerf) ? frontend_.agc() : agcAsked_;
    }

    Names listGains(int direction, size_t) const override {
        Names names;
        for (const Stage &stage : board_.chain(direction).stages) names.push_back(stage.name);
        return names;
    }

    void setGain(int direction, size_t, double gainDb) override {
        frontend_.setGain(direction, gainDb);
        gainChanged(direction);
    }

    void setGain(int direction, size_t, const std::string &name, double gainDb) override {
        frontend_.setGain(direction, name, gainDb);
        gainChanged(direction);
    }

    double getGain(int direction, size_t channel) const override {
        double total = 0;
        for (const auto &name : listGains(direction, channel))
            total += frontend_.gain(direction, name);
        return total;
    }

    double getGain(int direction, size_t, const std::string &name) const override {
        return frontend_.gain(direction, name);
    }

    SoapySDR::Range getGainRange(int d, size_t) const override { return frontend_.gainRange(d); }

    SoapySDR::Range getGainRange(int direction, size_t, const std::string &name) const override {
        for (const Stage &stage : board_.chain(direction).stages)
            if (stage.name == name) return {stage.minDb, stage.maxDb, stage.stepDb};
        throw std::runtime_error("getGainRange(" + name + ") unknown gain");
    }

    void setFrequency(int direction, size_t, double frequencyHz, const Kwargs &args) override {
        frontend_.tune(direction, frequencyHz, args);
    }

    double getFrequency(int d, size_t) const override { return frontend_.frequencyHz(d); }
    void setSampleRate(int, size_t, double rateHz) override { frontend_.setRate(rateHz); }
    double getSampleRate(int, size_t) const override { return frontend_.rateHz(); }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return board_.rates; }
    void setBandwidth(int, size_t, double widthHz) override { frontend_.setFilter(widthHz); }
    double getBandwidth(int, size_t) const override { return frontend_.filterHz(); }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return board_.filters; }

    bool hasHardwareTime(const std::string &) const override {
        return board_.timed || board_.is(Driver::rtlsdr);
    }

    long long getHardwareTime(const std::string &) const override {
        return board_.timed ? frontend_.stampOf(now()) : 0;
    }

    // On the sample-count clock, a client that pauses writes "alive" so as not to be dropped.
    void writeSetting(const std::string &key, const std::string &) override {
        if (key != "alive") return;
        link_->ping();
        if (cable_) cable_->ping();
    }

    void writeSetting(int direction, size_t, const std::string &key, const std::string &) override {
        std::lock_guard lock(mutex_);
        if (key == "CALIBRATE") frontend_.calibrate(direction, streaming());
    }

private:
    bool streaming() const { return receiving_ || transmitting_; }

    // LimeSuiteNG has one stream for both directions.
    void setActive(Stream *stream, bool active) {
        if (receives(stream) || board_.nextGeneration) receiving_ = active;
        if (!receives(stream) || board_.nextGeneration) transmitting_ = active;
    }

    bool receives(Stream *stream) const {
        return reinterpret_cast<Receiver *>(stream) == rx_.get();
    }

    // With a cable from its output to its input, the board hears what a separate receiver would.
    Antenna &listener() const { return cable_ ? *cable_ : *link_; }

    int64_t now() const {
        const auto air = link_->join(frontend_.rateHz(), after(2000000));
        if (air && !air->realtime && rx_ && rx_->fetchedUntil()) return *rx_->fetchedUntil();
        if (const auto time = air ? link_->now(after(10000000)) : std::nullopt) return *time;
        throw std::runtime_error("the emulator does not answer");
    }

    void gainChanged(int direction) {
        std::lock_guard lock(mutex_);
        if (direction == SOAPY_SDR_TX && tx_) tx_->gainChanged();
    }

    Frontend frontend_;
    const std::string role_;
    const std::unique_ptr<Antenna> link_, cable_;
    Parts parts_;
    std::mutex mutex_;  // Guards the transmitter, and the opening and closing of streams.
    std::unique_ptr<Receiver> rx_;
    std::unique_ptr<Transmitter> tx_;
    std::atomic<bool> receiving_{false}, transmitting_{false};
    std::vector<int> toCalibrate_;  // LimeSuite does so at the next activation.
    bool agcAsked_ = false;
};

// It is found only when asked for by name, so that it never stands in for a missing board.
static SoapySDR::KwargsList find(const Kwargs &args) {
    if (textOf(args, "driver", "") != "comac") return {};
    Kwargs found = args;
    found["label"] = "comac virtual " + textOf(args, "personality", "uhd");
    return {found};
}

static SoapySDR::Device *make(const Kwargs &args) { return new Board(args); }

static const SoapySDR::Registry registration("comac", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace comac
