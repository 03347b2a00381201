// A HackRF One as the USB bus sees it: its firmware's requests, and its two bulk endpoints.
#pragma once

#include <libusb-1.0/libusb.h>

#include <condition_variable>
#include <deque>
#include <functional>

#include "board.hpp"

namespace comac {

class Hackrf {
public:
    // `finish` gets each transfer that has ended.
    Hackrf(int number, std::function<void(libusb_transfer *)> finish)
        : number_(number), board_("hackrf", SOAPY_SDR_CS8, number), finish_(std::move(finish)),
          worker_([this] { while (step()); }) {}

    ~Hackrf() {
        open_ = false;
        worker_.join();
    }

    // Returns the number of bytes that were moved, or an error.
    int control(uint8_t request, uint16_t value, uint16_t index, uint8_t *data, uint16_t length) {
        const bool slow = (request == MODE && value != OFF) || request == SERIAL;
        std::this_thread::sleep_for(std::chrono::milliseconds(slow ? 10 : 1));
        std::lock_guard lock(mutex_);
        Frontend &frontend = board_.frontend;
        uint32_t words[6] = {};  // What is sent, and then the answer.
        if (request == RATE || request == FREQUENCY) std::memcpy(words, data, 8);
        switch (request) {
            case MODE:
                if (value == OFF) frontend.dropAmplifier();
                else if (!board_.joined()) return LIBUSB_ERROR_IO;
                next_ = board_.now();
                break;
            case RATE:
                frontend.setRate(double(words[0]) / words[1]);
                return length;
            case FREQUENCY:
                for (int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX})
                    frontend.tune(direction, 1e6 * words[0] + words[1], {});
                return board_.join() ? int(length) : LIBUSB_ERROR_IO;
            case AMPLIFIER:
                frontend.setGain(SOAPY_SDR_TX, "AMP", 14 * value);
                break;
            case LNA:
                frontend.setGain(SOAPY_SDR_RX, "LNA", index), words[0] = 1;
                break;
            case VGA:
                frontend.setGain(SOAPY_SDR_RX, "VGA", index), words[0] = 1;
                break;
            case TX_VGA:
                frontend.setGain(SOAPY_SDR_TX, "VGA", index), words[0] = 1;
                break;
            case BOARD_ID:
                words[0] = 2;
                break;
            case SERIAL:
                words[5] = number_;
                break;
        }
        length = std::min<uint16_t>(length, sizeof words);
        std::copy_n(reinterpret_cast<uint8_t *>(words), length, data);
        return length;
    }

    void submit(libusb_transfer *transfer) {
        std::lock_guard lock(mutex_);
        queue_.push_back({transfer, false, -1, {}});
    }

    bool cancel(libusb_transfer *transfer) {
        std::lock_guard lock(mutex_);
        for (Entry &entry : queue_)
            if (entry.transfer == transfer) return entry.cancelled = true;
        return false;
    }

private:
    enum Request {
        MODE = 1,
        RATE = 6,
        BOARD_ID = 14,
        FREQUENCY = 16,
        AMPLIFIER,
        SERIAL,
        LNA,
        VGA,
        TX_VGA
    };
    static constexpr int OFF = 0, bufferedSamples = 16384;

    struct Entry {
        libusb_transfer *transfer;
        bool cancelled;
        int64_t time;  // Of a transmitted block, once it has one.
        Samples sent;
    };

    // Ends the oldest transfer if its time has come. Only this thread takes entries off the queue.
    bool step() {
        std::unique_lock lock(mutex_);
        Entry *oldest = queue_.empty() ? nullptr : &queue_.front();
        if (oldest && (oldest->cancelled ? takeBack(*oldest) : move(*oldest, lock))) {
            libusb_transfer *transfer = oldest->transfer;
            transfer->status =
                oldest->cancelled ? LIBUSB_TRANSFER_CANCELLED : LIBUSB_TRANSFER_COMPLETED;
            transfer->actual_length = oldest->cancelled ? 0 : transfer->length;
            queue_.pop_front();
            finish_(transfer);
        } else {
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
        return open_;
    }

    bool move(Entry &oldest, std::unique_lock<std::mutex> &lock) {
        const int count = oldest.transfer->length / 2;
        if (oldest.transfer->endpoint & LIBUSB_ENDPOINT_IN) {
            const int64_t time = next_;
            lock.unlock();
            const auto block = board_.receive(time, count);
            if (block) board_.toHost(block->samples.data(), count, oldest.transfer->buffer);
            lock.lock();
            if (block) next_ = block->time + count;
            return block.has_value();
        }
        // Blocks go to the emulator as soon as they are submitted, so that a busy host loses none.
        for (Entry &entry : queue_) {
            if (entry.time >= 0) continue;
            entry.time = next_;
            next_ += entry.transfer->length / 2;
            board_.fromHost(entry.transfer->buffer, entry.transfer->length / 2, entry.sent);
            board_.transmit(entry.sent, entry.time);
        }
        return board_.now() >= oldest.time + count - bufferedSamples;
    }

    // A cancelled block must not be heard. The air adds, so its negative takes it back.
    bool takeBack(Entry &entry) {
        for (Sample &sample : entry.sent) sample = -sample;
        board_.transmit(entry.sent, entry.time);
        return true;
    }

    const int number_;
    StandIn board_;
    const std::function<void(libusb_transfer *)> finish_;
    std::mutex mutex_;
    std::deque<Entry> queue_;
    int64_t next_ = 0;  // The time of the stream's next sample.
    std::atomic<bool> open_{true};
    std::thread worker_;
};

}  // namespace comac
