// Stands in for libusb under the real libhackrf: a bus with HackRFs on it, and nothing else.

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <memory>

#include "hackrf.hpp"

struct libusb_device {
    int number;
};

struct libusb_device_handle {
    libusb_device *device;
    int claim = -1;
    std::unique_ptr<comac::Hackrf> board;
};

using Handle = libusb_device_handle;

namespace {

libusb_device devices[comac::numBoards] = {{0}, {1}, {2}, {3}, {4}, {5}, {6}, {7}};

std::mutex eventMutex;
std::condition_variable eventCame;
std::deque<libusb_transfer *> finished;
bool interrupted = false;

void finish(libusb_transfer *transfer) {
    std::lock_guard lock(eventMutex);
    finished.push_back(transfer);
    eventCame.notify_all();
}

}  // namespace

// The bus.

EXPORT int libusb_init(libusb_context **context) {
    *context = reinterpret_cast<libusb_context *>(devices);
    return 0;
}

EXPORT ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    *list = new libusb_device *[comac::numBoards + 1]();
    for (libusb_device &device : devices) (*list)[device.number] = &device;
    return comac::numBoards;
}

EXPORT void libusb_free_device_list(libusb_device **list, int) { delete[] list; }

EXPORT int libusb_get_device_descriptor(libusb_device *, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = 0x1d50;
    descriptor->idProduct = 0x6089;
    descriptor->iSerialNumber = 1;
    return 0;
}

EXPORT int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **config) {
    static libusb_config_descriptor only{};
    *config = &only;
    return 0;
}

// One device.

EXPORT int libusb_open(libusb_device *device, Handle **handle) {
    *handle = new Handle{device, -1, nullptr};
    return 0;
}

EXPORT void libusb_close(Handle *handle) { delete handle; }
EXPORT libusb_device *libusb_get_device(Handle *handle) { return handle->device; }
EXPORT int libusb_get_configuration(Handle *, int *config) { return *config = 1, 0; }

EXPORT int libusb_get_string_descriptor_ascii(Handle *handle, uint8_t, uint8_t *text, int size) {
    const std::string serial = comac::serialOf(handle->device->number);
    return std::snprintf(reinterpret_cast<char *>(text), size, "%s", serial.c_str());
}

// As with the kernel's claim, one process has a board at a time, and no longer than it lives.
EXPORT int libusb_claim_interface(Handle *handle, int) {
    sockaddr_un name{AF_UNIX, {}};
    std::sprintf(name.sun_path + 1, "comac-stand-in-hackrf-%d", handle->device->number);
    handle->claim = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (bind(handle->claim, reinterpret_cast<sockaddr *>(&name), sizeof name)) {
        close(handle->claim);
        return LIBUSB_ERROR_BUSY;
    }
    handle->board = std::make_unique<comac::Hackrf>(handle->device->number, finish);
    return 0;
}

EXPORT int libusb_release_interface(Handle *handle, int) {
    handle->board.reset();
    return close(handle->claim);
}

// Transfers.

EXPORT int libusb_control_transfer(Handle *handle, uint8_t, uint8_t request, uint16_t value,
                                   uint16_t index, uint8_t *data, uint16_t length, unsigned) {
    return handle->board->control(request, value, index, data, length);
}

EXPORT libusb_transfer *libusb_alloc_transfer(int) {
    return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer)));
}

EXPORT void libusb_free_transfer(libusb_transfer *transfer) { std::free(transfer); }

EXPORT int libusb_submit_transfer(libusb_transfer *transfer) {
    transfer->dev_handle->board->submit(transfer);
    return 0;
}

EXPORT int libusb_cancel_transfer(libusb_transfer *transfer) {
    return transfer->dev_handle->board->cancel(transfer) ? 0 : LIBUSB_ERROR_NOT_FOUND;
}

EXPORT int libusb_handle_events_timeout(libusb_context *, timeval *timeout) {
    std::unique_lock lock(eventMutex);
    eventCame.wait_until(lock, comac::after(1000000 * timeout->tv_sec + timeout->tv_usec),
                         [] { return std::exchange(interrupted, false) || !finished.empty(); });
    if (finished.empty()) return 0;
    libusb_transfer *transfer = finished.front();
    finished.pop_front();
    lock.unlock();
    transfer->callback(transfer);
    return 0;
}

EXPORT void libusb_interrupt_event_handler(libusb_context *) {
    std::lock_guard lock(eventMutex);
    interrupted = true;
    eventCame.notify_all();
}

// What has nothing to do here.

EXPORT void libusb_exit(libusb_context *) {}
EXPORT void libusb_free_config_descriptor(libusb_config_descriptor *) {}
EXPORT int libusb_set_configuration(Handle *, int) { return 0; }
EXPORT int libusb_kernel_driver_active(Handle *, int) { return 0; }
EXPORT int libusb_detach_kernel_driver(Handle *, int) { return 0; }
EXPORT Handle *libusb_open_device_with_vid_pid(libusb_context *, uint16_t, uint16_t) { return {}; }
EXPORT const char *libusb_strerror(int) { return "the stand-in refuses"; }

EXPORT int libusb_bulk_transfer(Handle *, uint8_t, uint8_t *, int, int *, unsigned) {
    return LIBUSB_ERROR_NOT_SUPPORTED;
}
