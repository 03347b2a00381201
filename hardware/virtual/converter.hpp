// Stream formats and the board's converters, with the drivers' own rounding.
#pragma once

#include <SoapySDR/Formats.h>

#include "link.hpp"
#include "personality.hpp"

namespace comac {

class Converter {
public:
    Converter(const Personality &board, int direction, const std::string &format)
        : format_(format), steps_(1 << (board.bits - 1)),
          floatScale_(board.is(Driver::hackrf) ? 127 : steps_),
          cs16Step_(board.chain(direction).cs16Scale / steps_), clips_(board.is(Driver::uhd)) {
        if (format != SOAPY_SDR_CS8 && format != SOAPY_SDR_CS16 && format != SOAPY_SDR_CF32)
            throw std::runtime_error("setupStream invalid format " + format);
    }

    // Round and clip, as the receive converter does.
    void toHost(const Sample *samples, size_t count, void *out) const {
        const float *parts = reinterpret_cast<const float *>(samples);
        if (format_ == SOAPY_SDR_CS8) digitise<int8_t>(parts, 2 * count, out, 128.f / steps_);
        else if (format_ == SOAPY_SDR_CS16) digitise<int16_t>(parts, 2 * count, out, cs16Step_);
        else digitise<float>(parts, 2 * count, out, 1 / floatScale_);
    }

    // Truncate, and wrap around past full scale, as most drivers do. Appends to `samples`.
    void fromHost(const void *in, size_t count, Samples &samples) const {
        samples.resize(samples.size() + count);
        float *parts = reinterpret_cast<float *>(samples.data() + samples.size() - count);
        if (format_ == SOAPY_SDR_CS8) truncate<int8_t>(in, 2 * count, parts, steps_ / 128.f);
        else if (format_ == SOAPY_SDR_CS16) truncate<int16_t>(in, 2 * count, parts, 1 / cs16Step_);
        else truncate<float>(in, 2 * count, parts, floatScale_);
    }

private:
    template <class Part>
    void digitise(const float *parts, size_t count, void *out, float perStep) const {
        const int steps = steps_;
        for (size_t i = 0; i < count; i++) {
            // Above zero, the conversion to int rounds down, and it is one that vectorises.
            const int code = int(parts[i] * float(steps) + (float(steps) + 0.5f));
            const int clipped = std::min(std::max(code, 0), 2 * steps - 1) - steps;
            static_cast<Part *>(out)[i] = Part(float(clipped) * perStep);
        }
    }

    template <class Part>
    void truncate(const void *in, size_t count, float *parts, float stepsPerUnit) const {
        const int steps = steps_, limit = clips_ ? steps : 1 << 20;
        for (size_t i = 0; i < count; i++) {
            const int asked = int(float(static_cast<const Part *>(in)[i]) * stepsPerUnit);
            const int code = std::min(std::max(asked, -limit), limit - 1);
            parts[i] = float(((code + steps) & (2 * steps - 1)) - steps) * (1 / float(steps));
        }
    }

    const std::string format_;
    const int steps_;
    const float floatScale_, cs16Step_;
    const bool clips_;
};

}  // namespace comac
