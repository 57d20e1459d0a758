// Takes in a caller's frame: scales it, and finds its unmeasured and saturated pixels.
#pragma once

#include <stdexcept>
#include <string>

#include "hologram/grid.hpp"

namespace fastphase::hologram {

class ExposureReader {
 public:
  ExposureReader(cpu::Device& device, Index count, const std::uint8_t* valid)
      : device_(&device), count_(count) {
    if (valid != nullptr) valid_.assign(valid, valid + count);
  }

  /// The exposure lasts until the next call.
  Exposure read(const float* image, const std::string& name) {
    if (image == nullptr) throw std::invalid_argument(name + " is a null pointer");
    float* pixels = pixels_.reserve(count_);
    if (!valid_.empty()) {
      device_->for_each(count_, [=, valid = valid_.data()](Index i) {
        pixels[i] = valid[i] != 0 ? image[i] : kNan;
      });
      image = pixels;
    }
    const auto [sum, measured] = device_->sum<2>(count_, [=](Index i) {
      const bool finite = std::fabs(image[i]) <= kLargest;
      return std::array{finite ? image[i] : 0.0F, finite ? 1.0F : 0.0F};
    });
    Exposure frame{pixels, sum / measured};
    if (!(frame.mean > 1 / kLargest)) {
      throw std::invalid_argument(name +
                                  " holds no light: its measured pixels have no positive mean");
    }
    device_->for_each(count_, [=, scale = static_cast<float>(1 / frame.mean)](Index i) {
      pixels[i] = std::fabs(image[i]) <= kLargest ? scale * image[i] : kNan;
    });
    frame.unmeasured = count_ - static_cast<Index>(measured);
    find_ceiling(frame);
    return frame;
  }

 private:
  static constexpr float kNan = std::numeric_limits<float>::quiet_NaN();
  // Sums of larger values would overflow.
  static constexpr float kLargest = 1e30F;
  // The largest value is a ceiling if this share of the pixels has it. A ceiling that matters shows
  // in a sample of the pixels, whose stride is prime so that it does not beat with the fringes.
  static constexpr double kLeastSaturated = 2e-4;
  static constexpr double kFewestSaturated = 8;
  static constexpr Index kStride = 13;

  void find_ceiling(Exposure& frame) {
    const float* pixels = frame.pixels;
    const auto lowest = device_->minimum(count_ / kStride, [=](Index i) {
      return -static_cast<double>(or_mean(pixels[i * kStride]));
    });
    const auto top = static_cast<float>(-lowest.value);
    const auto [at_top, above] = device_->sum<2>(count_, [=](Index i) {
      return std::array{pixels[i] == top ? 1.0F : 0.0F, pixels[i] > top ? 1.0F : 0.0F};
    });
    if (above > 0 ||
        at_top < std::max(kFewestSaturated, kLeastSaturated * static_cast<double>(count_)))
      return;
    frame.ceiling = top;
    frame.saturated = static_cast<Index>(at_top);
  }

  cpu::Device* device_;
  Index count_;
  std::vector<std::uint8_t> valid_;
  cpu::Buffer<float> pixels_;
};

}  // namespace fastphase::hologram
