// A SoapySDR module with two drivers and no hardware. Its gain comes in steps of 8 dB.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <cmath>
#include <complex>
#include <cstdio>

using Text = const std::string &;
using Args = const SoapySDR::Kwargs &;

template <int Number> struct Mock : SoapySDR::Device {
    double gain = 0, frequency = 0, rate = 0;
    std::string bias = "false";

    size_t getNumChannels(int) const override { return 1; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setGain(int, size_t, double value) override { gain = 8 * std::round(value / 8); }
    double getGain(int, size_t) const override { return gain; }
    void setFrequency(int, size_t, double value, Args) override { frequency = value; }
    double getFrequency(int, size_t) const override { return frequency; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{1e6, 2e9}}; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int, size_t, Text name) override { fprintf(stderr, "mock: antenna %s\n", name.c_str()); }
    std::string readSetting(Text key) const override { return key == "biastee" ? bias : ""; }

    void writeSetting(Text key, Text value) override {
        fprintf(stderr, "mock: %s %s\n", key.c_str(), value.c_str());
        bias = value;
    }

    SoapySDR::Stream *setupStream(int, Text, const std::vector<size_t> &, Args) override {
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        std::fill_n(static_cast<std::complex<float> *>(buffers[0]), count, std::complex<float>(gain, Number));
        return count;
    }

    static SoapySDR::KwargsList find(Args) { return {SoapySDR::Kwargs()}; }
    static SoapySDR::Device *make(Args) { return new Mock; }
};

static SoapySDR::Registry first("first", Mock<1>::find, Mock<1>::make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry second("second", Mock<2>::find, Mock<2>::make, SOAPY_SDR_ABI_VERSION);
