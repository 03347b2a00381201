// Stands in for libbladeRF: bladeRF 2.0 boards, with timestamps in both directions.

#include <libbladeRF.h>

#include "board.hpp"

struct bladerf : comac::StandIn {
    explicit bladerf(int number) : StandIn("bladerf", SOAPY_SDR_CS16, number) {}
    comac::Received heard;  // Fetched from the air, of which `used` samples have been read.
    size_t used = 0;
    comac::Received burst;
    size_t txBlock = 1;     // The samples in a transmit buffer.
    int64_t sentUntil = 0;  // The end of the last burst's last buffer.
};

using Channel = bladerf_channel;
using Info = bladerf_devinfo;

static int directionOf(Channel channel) {
    return BLADERF_CHANNEL_IS_TX(channel) ? SOAPY_SDR_TX : SOAPY_SDR_RX;
}

// Finding and opening. A board's number is its instance, and is asked for by serial.

EXPORT void bladerf_init_devinfo(Info *info) { *info = {}; }
EXPORT void bladerf_free_device_list(Info *list) { delete[] list; }
EXPORT bool bladerf_devinfo_matches(const Info *a, const Info *b) {
    return a->instance == b->instance;
}
EXPORT const char *bladerf_backend_str(bladerf_backend) { return "libusb"; }
EXPORT const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
EXPORT void bladerf_close(bladerf *board) { delete board; }

EXPORT int bladerf_get_device_list(Info **list) {
    *list = new Info[comac::numBoards]();
    for (int number = 0; number < comac::numBoards; number++) {
        (*list)[number].instance = number;
        std::strcpy((*list)[number].serial, comac::serialOf(number).c_str());
    }
    return comac::numBoards;
}

EXPORT int bladerf_get_devinfo_from_str(const char *text, Info *info) {
    if (const char *serial = std::strstr(text, "serial=")) info->instance = std::atoi(serial + 7);
    return 0;
}

EXPORT int bladerf_open_with_devinfo(bladerf **board, Info *info) {
    return *board = new bladerf(info->instance), 0;
}

// Settings.

EXPORT int bladerf_set_rational_sample_rate(bladerf *board, Channel, bladerf_rational_rate *rate,
                                            bladerf_rational_rate *) {
    return board->frontend.setRate(rate->integer), 0;
}

EXPORT int bladerf_get_rational_sample_rate(bladerf *board, Channel, bladerf_rational_rate *rate) {
    return *rate = {uint64_t(board->frontend.rateHz()), 0, 1}, 0;
}

EXPORT int bladerf_set_frequency(bladerf *board, Channel channel, bladerf_frequency hz) {
    return board->frontend.tune(directionOf(channel), hz, {}), 0;
}

EXPORT int bladerf_get_frequency(bladerf *board, Channel channel, bladerf_frequency *hz) {
    return *hz = board->frontend.frequencyHz(directionOf(channel)), 0;
}

EXPORT int bladerf_set_gain(bladerf *board, Channel channel, bladerf_gain db) {
    return board->frontend.setGain(directionOf(channel), db), 0;
}

EXPORT int bladerf_get_gain(bladerf *board, Channel channel, bladerf_gain *db) {
    const int direction = directionOf(channel);
    return *db = board->frontend.gain(direction, direction == SOAPY_SDR_TX ? "dsa" : "full"), 0;
}

EXPORT int bladerf_set_gain_mode(bladerf *board, Channel, bladerf_gain_mode mode) {
    return board->frontend.setAgc(mode != BLADERF_GAIN_MGC), 0;
}

EXPORT int bladerf_get_gain_mode(bladerf *board, Channel, bladerf_gain_mode *mode) {
    return *mode = board->frontend.agc() ? BLADERF_GAIN_DEFAULT : BLADERF_GAIN_MGC, 0;
}

EXPORT int bladerf_get_gain_range(bladerf *, Channel channel, const bladerf_range **range) {
    static const bladerf_range rx{-15, 60, 1, 1}, tx{-95, 264, 1, 0.25};
    return *range = BLADERF_CHANNEL_IS_TX(channel) ? &tx : &rx, 0;
}

EXPORT int bladerf_get_bandwidth_range(bladerf *, Channel, const bladerf_range **range) {
    static const bladerf_range hz{200000, 56000000, 1, 1};
    return *range = &hz, 0;
}

// Streams.

EXPORT int bladerf_sync_config(bladerf *board, bladerf_channel_layout layout, bladerf_format,
                               unsigned, unsigned length, unsigned, unsigned) {
    if (layout == BLADERF_TX_X1)
        board->txBlock = comac::bladerfBlock({{"buflen", std::to_string(length)}});
    return 0;
}

EXPORT int bladerf_enable_module(bladerf *board, Channel channel, bool enable) {
    if (enable && !board->joined() && !board->join()) return BLADERF_ERR_IO;
    if (!BLADERF_CHANNEL_IS_TX(channel)) board->heard = {board->now(), {}}, board->used = 0;
    return 0;
}

EXPORT int bladerf_get_timestamp(bladerf *board, bladerf_direction, bladerf_timestamp *time) {
    return *time = board->now(), 0;
}

EXPORT int bladerf_sync_rx(bladerf *board, void *out, unsigned count, bladerf_metadata *metadata,
                           unsigned timeoutMs) {
    const comac::Deadline deadline = comac::after(1000 * timeoutMs);
    while (board->used == board->heard.samples.size()) {
        if (comac::Clock::now() > deadline) return BLADERF_ERR_TIMEOUT;
        // Whatever is due comes in one message, so that a busy host catches up.
        const int64_t time = board->heard.time + board->used;
        const int64_t due = std::clamp<int64_t>(board->now() - time, 16384, 1 << 18);
        if (auto block = board->receive(time, due))
            board->heard = std::move(*block), board->used = 0;
    }
    metadata->timestamp = board->heard.time + board->used;
    metadata->actual_count = std::min<size_t>(count, board->heard.samples.size() - board->used);
    board->toHost(&board->heard.samples[board->used], metadata->actual_count, out);
    board->used += metadata->actual_count;
    return 0;
}

// A late burst goes out at once, without a word. Only one that overlaps the last is refused.
EXPORT int bladerf_sync_tx(bladerf *board, const void *in, unsigned count,
                           bladerf_metadata *metadata, unsigned) {
    comac::Received &burst = board->burst;
    if (metadata->flags & BLADERF_META_FLAG_TX_BURST_START) {
        if (int64_t(metadata->timestamp) < board->sentUntil) return BLADERF_ERR_TIME_PAST;
        const int64_t bus = std::llround(board->board.busMs * 1e-3 * board->frontend.rateHz());
        burst = {std::max<int64_t>(metadata->timestamp, board->now() + bus), {}};
    }
    board->fromHost(in, count, burst.samples);
    if (metadata->flags & BLADERF_META_FLAG_TX_BURST_END) {
        const size_t blocks = (burst.samples.size() + board->txBlock - 1) / board->txBlock;
        board->sentUntil = burst.time + blocks * board->txBlock;
        board->transmit(burst.samples, burst.time);
    }
    return 0;
}

// The module links to more functions. Their names are made here without their declarations.

#define ANSWERS(name, code)                               \
    EXPORT int answer_##name() __asm__("bladerf_" #name); \
    int answer_##name() { return code; }
#define NO_EFFECT(name) ANSWERS(name, 0)
#define ABSENT(name) ANSWERS(name, BLADERF_ERR_UNSUPPORTED)

// clang-format off
ANSWERS(get_channel_count, 1)
NO_EFFECT(set_bandwidth) NO_EFFECT(set_lpf_mode)
NO_EFFECT(config_gpio_read) NO_EFFECT(config_gpio_write) NO_EFFECT(get_loopback_modes)
ABSENT(device_reset) ABSENT(erase_stored_fpga) ABSENT(flash_firmware) ABSENT(flash_fpga)
ABSENT(load_fpga) ABSENT(jump_to_bootloader) ABSENT(fpga_version) ABSENT(fw_version)
ABSENT(get_fpga_size) ABSENT(get_serial_struct) ABSENT(get_bandwidth) ABSENT(get_frequency_range)
ABSENT(get_sample_rate_range) ABSENT(get_correction) ABSENT(set_correction) ABSENT(set_sampling)
ABSENT(get_gain_stage) ABSENT(get_gain_stage_range) ABSENT(get_gain_stages) ABSENT(set_gain_stage)
ABSENT(get_loopback) ABSENT(set_loopback) ABSENT(is_loopback_mode_supported)
ABSENT(get_rfic_register) ABSENT(set_rfic_register) ABSENT(get_rfic_rssi)
ABSENT(get_rfic_temperature) ABSENT(lms_read) ABSENT(lms_write)
ABSENT(expansion_attach) ABSENT(expansion_get_attached) ABSENT(expansion_gpio_read)
ABSENT(expansion_gpio_write) ABSENT(expansion_gpio_masked_write) ABSENT(expansion_gpio_dir_read)
ABSENT(expansion_gpio_dir_write) ABSENT(expansion_gpio_dir_masked_write)
ABSENT(xb200_get_path) ABSENT(xb200_set_filterbank) ABSENT(xb200_set_path)
