# Builds the virtual board, a SoapySDR module. Debian: apt install g++ libsoapysdr-dev libzmq3-dev
OUT ?= ../../build/soapy
CXXFLAGS ?= -O2 -ftree-vectorize
MODULE := $(OUT)/libcomacSupport.so

# The rename keeps a running program from loading half a file.
$(MODULE): module.cpp $(wildcard *.hpp) Makefile
	@mkdir -p $(OUT)
	$(CXX) -std=c++17 -Wall -Wextra -fPIC -shared -pthread -fvisibility=hidden -fcx-limited-range \
		$(CPPFLAGS) $(CXXFLAGS) $< -o $@.part $(LDFLAGS) -lSoapySDR -lzmq
	@mv $@.part $@

.PHONY: clean
clean:
	rm -f $(MODULE)
