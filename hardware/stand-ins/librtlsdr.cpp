// Stands in for librtlsdr: one dongle with an R820T tuner, which is the fusion center's receiver.

#include <rtl-sdr.h>

#include "board.hpp"

struct rtlsdr_dev : comac::StandIn {
    rtlsdr_dev() : StandIn("rtlsdr", SOAPY_SDR_CS8, 0) {}
    std::atomic<bool> cancelled{false};
};

using Device = rtlsdr_dev;
constexpr int RX = SOAPY_SDR_RX;

EXPORT uint32_t rtlsdr_get_device_count() { return 1; }
EXPORT const char *rtlsdr_get_device_name(uint32_t) { return "stand-in"; }
EXPORT int rtlsdr_get_index_by_serial(const char *) { return 0; }
EXPORT int rtlsdr_open(Device **device, uint32_t) { return *device = new Device, 0; }
EXPORT int rtlsdr_close(Device *device) { return delete device, 0; }
EXPORT rtlsdr_tuner rtlsdr_get_tuner_type(Device *) { return RTLSDR_TUNER_R820T; }

EXPORT int rtlsdr_get_device_usb_strings(uint32_t, char *maker, char *product, char *serial) {
    for (char *text : {maker, product, serial}) std::strcpy(text, "0");
    return 0;
}

// Settings. Gains are in tenths of a decibel.

EXPORT uint32_t rtlsdr_get_center_freq(Device *device) { return device->frontend.frequencyHz(RX); }
EXPORT uint32_t rtlsdr_get_sample_rate(Device *device) { return device->frontend.rateHz(); }
EXPORT int rtlsdr_get_tuner_gain(Device *device) { return 10 * device->frontend.gain(RX, "TUNER"); }

EXPORT int rtlsdr_get_tuner_gains(Device *, int *gains) {
    if (gains) std::copy(std::begin(comac::r820tTenths), std::end(comac::r820tTenths), gains);
    return std::size(comac::r820tTenths);
}

EXPORT int rtlsdr_set_center_freq(Device *device, uint32_t frequencyHz) {
    return device->frontend.tune(RX, frequencyHz, {}), 0;
}

EXPORT int rtlsdr_set_sample_rate(Device *device, uint32_t rateHz) {
    return device->frontend.setRate(rateHz), 0;
}

EXPORT int rtlsdr_set_tuner_gain_mode(Device *device, int manual) {
    return device->frontend.setAgc(!manual), 0;
}

EXPORT int rtlsdr_set_tuner_gain(Device *device, int tenths) {
    return device->frontend.setGain(RX, tenths / 10.0), 0;
}

// The stream, of unsigned bytes.

EXPORT int rtlsdr_reset_buffer(Device *device) { return device->cancelled = false; }
EXPORT int rtlsdr_cancel_async(Device *device) { return device->cancelled = true, 0; }

EXPORT int rtlsdr_read_async(Device *device, rtlsdr_read_async_cb_t deliver, void *context,
                             uint32_t, uint32_t length) {
    if (!device->join()) return -1;
    std::vector<uint8_t> bytes(length);
    for (int64_t time = device->now(); !device->cancelled;) {
        const auto block = device->receive(time, length / 2);
        if (!block) continue;
        device->toHost(block->samples.data(), length / 2, bytes.data());
        for (uint8_t &byte : bytes) byte += 128;
        deliver(bytes.data(), length, context);
        time = block->time + length / 2;
    }
    return 0;
}

// What has no effect here.

EXPORT int rtlsdr_get_freq_correction(Device *) { return 0; }
EXPORT int rtlsdr_set_freq_correction(Device *, int) { return 0; }
EXPORT int rtlsdr_set_tuner_bandwidth(Device *, uint32_t) { return 0; }
EXPORT int rtlsdr_set_tuner_if_gain(Device *, int, int) { return 0; }
EXPORT int rtlsdr_set_agc_mode(Device *, int) { return 0; }
EXPORT int rtlsdr_set_bias_tee(Device *, int) { return 0; }
EXPORT int rtlsdr_set_direct_sampling(Device *, int) { return 0; }
EXPORT int rtlsdr_set_offset_tuning(Device *, int) { return 0; }
EXPORT int rtlsdr_set_testmode(Device *, int) { return 0; }
