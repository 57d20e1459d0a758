// Takes in a caller's frame: scales it, and finds its unmeasured, hot and saturated pixels.
#pragma once

#include <string>

#include "hologram/grid.hpp"

namespace fastphase::hologram {

class ExposureReader {
 public:
  ExposureReader(cpu::Device& device, const Dims& shape, const std::uint8_t* valid);

  /// The exposure lasts until the next call.
  Exposure read(const float* image, const std::string& name);

 private:
  /// Fills the buffer with the image over its mean, and returns its deviation.
  double normalize(const float* image, const std::string& name, Exposure& frame);
  Index remove_hot_pixels(double deviation);
  void find_ceiling(Exposure& frame);
  void level_mosaic(Exposure& frame);

  cpu::Device* device_;
  Dims shape_;
  std::vector<std::uint8_t> valid_;
  std::vector<float> odd_;  ///< 1 in every other column.
  cpu::Buffer<float> pixels_;
};

}  // namespace fastphase::hologram
