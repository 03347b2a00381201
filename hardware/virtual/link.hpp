// One radio's connection to the channel emulator. sdr_comac/radio/wire.py defines the messages.
#pragma once

#include <poll.h>
#include <zmq.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace comac {

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Clock = std::chrono::steady_clock;
using Deadline = Clock::time_point;

inline Deadline after(long microseconds) {
    return Clock::now() + std::chrono::microseconds(microseconds);
}

// What the emulator says of itself. An Antenna turns all but `linkRateHz` to the board's rate.
struct Air {
    double rateHz = 0, carrierHz = 0, linkRateHz = 0;
    bool realtime = false;
    int64_t leadSamples = 0, joinedAt = 0;
};

struct Received {
    int64_t time = 0;
    Samples samples;
};

// Times are the emulator's, shifted if need be so that they never run backwards when it restarts.
// One thread may read while others send bursts and ask the time.
class Link {
public:
    static constexpr size_t maxSamples = size_t(1) << 25;

    Link(const std::string &endpoint, const std::string &role, int index)
        : hello_("{\"role\": \"" + role + "\", \"index\": " + std::to_string(index) + "}"),
          context_(zmq_ctx_new()), socket_(zmq_socket(context_, ZMQ_DEALER)) {
        const std::pair<int, int> options[] = {{ZMQ_IPV6, endpoint.find('[') != std::string::npos},
                                               {ZMQ_IMMEDIATE, 1},
                                               {ZMQ_SNDHWM, 0},
                                               {ZMQ_LINGER, 200},
                                               {ZMQ_RECONNECT_IVL, 50},
                                               {ZMQ_HEARTBEAT_IVL, 1000},
                                               {ZMQ_HEARTBEAT_TIMEOUT, 10000}};
        for (auto [option, value] : options) zmq_setsockopt(socket_, option, &value, sizeof value);
        size_t size = sizeof descriptor_;
        if (zmq_connect(socket_, endpoint.c_str()) ||
            zmq_getsockopt(socket_, ZMQ_FD, &descriptor_, &size)) {
            const std::string why = zmq_strerror(zmq_errno());
            release();
            throw std::runtime_error("cannot connect to " + endpoint + ": " + why);
        }
    }

    Link(const Link &) = delete;

    ~Link() {
        if (joined_) send({BYE});
        release();
    }

    std::optional<Air> join(Deadline deadline) {
        std::unique_lock lock(mutex_);
        if (!wait(lock, deadline, [&] { return joined_; })) return std::nullopt;
        return air_;
    }

    // A read that times out stays open, and the next call collects it whatever it asks for.
    std::optional<Received> read(int64_t time, size_t count, double gainDb, Deadline deadline) {
        std::unique_lock lock(mutex_);
        if (!read_.open) ask(read_, time, count, gainDb);
        return collect(lock, read_, deadline);
    }

    // The answer also shows that every earlier burst has arrived.
    std::optional<int64_t> now(Deadline deadline) {
        std::lock_guard oneAtATime(clockMutex_);
        std::unique_lock lock(mutex_);
        ask(clock_, 0, 0, 0);
        const auto answer = collect(lock, clock_, deadline);
        clock_.open = false;
        return answer ? std::optional(answer->time) : std::nullopt;
    }

    void burst(const Samples &samples, int64_t time, double gainDb, bool exact) {
        std::lock_guard lock(mutex_);
        const size_t count = std::min(samples.size(), maxSamples);
        const Header header{BURST, exact ? EXACT : 0u, 0, onAir(time), count, gainDb};
        if (count && !send(header, samples.data(), count * sizeof(Sample))) late_ = true;
    }

    void ping() {
        std::lock_guard lock(mutex_);
        drain();
        send({PING});
    }

    // Whether the emulator has dropped a burst since the last call.
    bool takeLate() { return late_.exchange(false); }

private:
    enum Kind : uint8_t { HELLO = 1, WELCOME, READ, SAMPLES, BURST, PING, BYE, REJOIN, REFUSAL };
    enum Flag : uint32_t { LATE = 2, EXACT = 4 };
    static constexpr int64_t restartGapSamples = 4096;

    struct Header {
        Header(Kind kind = PING, uint32_t flags = 0, uint32_t sequence = 0, int64_t time = 0,
               size_t count = 0, double gainDb = 0)
            : kind(kind), flags(flags), sequence(sequence), time(time), count(uint32_t(count)),
              gainDb(float(gainDb)) {}
        char magic[2] = {'C', 'M'};
        uint8_t version = 1, kind;
        uint32_t radio = 0, flags, sequence;
        int64_t time;
        uint32_t count;
        float gainDb;
    };
    static_assert(sizeof(Header) == 32 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

    struct Request {
        bool open = false;
        Header header;
        std::optional<Received> answer;
    };

    int64_t onAir(int64_t time) const { return std::max<int64_t>(time - shift_, 0); }

    bool send(const Header &header, const void *payload = "", size_t size = 0) {
        return zmq_send(socket_, &header, sizeof header, ZMQ_DONTWAIT | ZMQ_SNDMORE) >= 0 &&
               zmq_send(socket_, payload, size, ZMQ_DONTWAIT) >= 0;
    }

    void ask(Request &request, int64_t time, size_t count, double gainDb) {
        request = {true, {READ, 0, ++sequence_, time, count, gainDb}, std::nullopt};
        repeat(request);
    }

    void repeat(const Request &request) {
        Header header = request.header;
        header.time = onAir(header.time);
        if (joined_ && request.open && !request.answer) send(header);
        askAgain_ = joined_ ? after(500000) : askAgain_;
    }

    void askAgain() {
        if (!joined_) askAgain_ = after(send({HELLO}, hello_.data(), hello_.size()) ? 500000 : 0);
        repeat(read_);
        repeat(clock_);
    }

    std::optional<Received> collect(std::unique_lock<std::mutex> &lock, Request &request,
                                    Deadline deadline) {
        if (!wait(lock, deadline, [&] { return request.answer.has_value(); })) return std::nullopt;
        request.open = false;
        return std::exchange(request.answer, std::nullopt);
    }

    // Another thread may use up the socket's wake-up, so no sleep here is longer than 5 ms.
    template <class Done>
    bool wait(std::unique_lock<std::mutex> &lock, Deadline deadline, Done done) {
        for (;;) {
            if (!done() && Clock::now() >= askAgain_) askAgain();
            drain();
            if (!refusal_.empty()) throw std::runtime_error(std::exchange(refusal_, ""));
            if (done()) return true;
            if (Clock::now() >= deadline) return false;
            lock.unlock();
            pollfd waiting{descriptor_, POLLIN, 0};
            poll(&waiting, 1, 5);
            lock.lock();
        }
    }

    void drain() {
        Header header;
        for (int size; (size = zmq_recv(socket_, &header, sizeof header, ZMQ_DONTWAIT)) >= 0;) {
            zmq_msg_t payload;
            zmq_msg_init(&payload);
            if (size != sizeof header || std::memcmp(header.magic, "CM", 2) || header.version != 1)
                refusal_ = "the other side is no comac emulator of wire format version 1";
            else if (zmq_msg_recv(&payload, socket_, ZMQ_DONTWAIT) >= 0)
                take(header, static_cast<char *>(zmq_msg_data(&payload)), zmq_msg_size(&payload));
            zmq_msg_close(&payload);
        }
    }

    void take(const Header &header, const char *payload, size_t size) {
        if (header.kind == SAMPLES && size == header.count * sizeof(Sample)) {
            if (header.flags & LATE) late_ = true;
            latest_ = std::max(latest_, header.time + shift_ + header.count);
            for (Request *request : {&read_, &clock_}) {
                if (!request->open || request->header.sequence != header.sequence) continue;
                request->answer = Received{header.time + shift_, Samples(header.count)};
                std::copy_n(payload, size,
                            reinterpret_cast<char *>(request->answer->samples.data()));
            }
        } else if (header.kind == WELCOME && !joined_) {
            welcome(header.time, std::string(payload, size));
        } else if (header.kind == REJOIN && joined_) {
            joined_ = false;
            askAgain();
        } else if (header.kind == REFUSAL) {
            refusal_ = "the emulator refuses: " + std::string(payload, size);
        }
    }

    void welcome(int64_t time, const std::string &json) {
        const auto field = [&](const std::string &name) {
            const size_t colon = json.find(':', json.find('"' + name + '"'));
            return json.substr(json.find_first_not_of(' ', colon + 1));
        };
        if (time + shift_ < latest_) shift_ = latest_ + restartGapSamples - time;
        const double rateHz = std::stod(field("sample_rate_hz"));
        air_ = {rateHz,
                std::stod(field("carrier_hz")),
                rateHz,
                field("realtime")[0] == 't',
                std::stoll(field("lead_samples")),
                time + shift_};
        joined_ = true;
        askAgain();
    }

    void release() {
        zmq_close(socket_);
        zmq_ctx_term(context_);
    }

    const std::string hello_;
    void *const context_, *const socket_;
    int descriptor_ = -1;
    std::mutex mutex_, clockMutex_;
    bool joined_ = false;
    std::atomic<bool> late_{false};
    Air air_;
    Request read_, clock_;
    uint32_t sequence_ = 0;
    int64_t shift_ = 0, latest_ = 0;
    Deadline askAgain_;
    std::string refusal_;
};

}  // namespace comac
