# Unpacks Debian's driver modules into OUT, and builds the libraries that stand in for their boards.
# Nothing is installed, so no other program on the machine finds either.
OUT ?= ../../build/stand-ins
CXXFLAGS ?= -O2 -ftree-vectorize
PACKAGES := soapysdr0.8-module-hackrf soapysdr0.8-module-rtlsdr soapysdr0.8-module-bladerf \
	libhackrf0 libusb-1.0-0-dev librtlsdr-dev libbladerf-dev

.PHONY: all clean
all: $(OUT)/lib/libusb-1.0.so.0 $(OUT)/lib/librtlsdr.so.0 $(OUT)/lib/libbladeRF.so.2

$(OUT)/lib/libusb-1.0.so.0: libusb.cpp
$(OUT)/lib/librtlsdr.so.0: librtlsdr.cpp
$(OUT)/lib/libbladeRF.so.2: libbladeRF.cpp

$(OUT)/lib/lib%: $(wildcard *.hpp ../virtual/*.hpp) Makefile | $(OUT)/modules
	$(CXX) -std=c++17 -Wall -Wextra -fPIC -shared -pthread -fvisibility=hidden -fcx-limited-range \
		-isystem $(OUT)/debian/usr/include $(CPPFLAGS) $(CXXFLAGS) $(filter %.cpp,$^) \
		-Wl,-soname,$(@F) -o $@.part $(LDFLAGS) -lSoapySDR -lzmq
	@mv $@.part $@

# Ubuntu's librtlsdr has the version number 2.
$(OUT)/modules:
	@mkdir -p $(OUT)/debian $(OUT)/lib
	cd $(OUT)/debian && apt-get download -qq $(PACKAGES) && \
		for package in *.deb; do dpkg-deb --extract $$package . && rm $$package || exit; done
	cd $(OUT)/lib && ln -sf ../debian/usr/lib/*/libhackrf.so.0 . && ln -sf librtlsdr.so.0 librtlsdr.so.2
	cd $(OUT) && ln -s debian/usr/lib/*/SoapySDR/modules* modules

clean:
	rm -rf $(OUT)
