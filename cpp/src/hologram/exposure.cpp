#include "hologram/exposure.hpp"

#include <numeric>
#include <stdexcept>

namespace fastphase::hologram {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();
// Sums of larger values would overflow.
constexpr float kLargest = 1e30F;
// The largest value is a ceiling if this share of the pixels has it. A ceiling that matters shows
// in a sample of the pixels, whose stride is prime so that it does not beat with the fringes.
constexpr double kLeastSaturated = 2e-4;
constexpr double kFewestSaturated = 8;
constexpr Index kStride = 13;
// Along a fringe some neighbour is at least half as bright. A pixel is hot if none comes near that,
// and it is this many of the frame's deviations above the mean.
constexpr float kHotOverNeighbours = 2.5F;
constexpr double kHotDeviations = 6;
// More such pixels than this share are single photons.
constexpr double kMostHot = 1e-3;
// A colour filter's four gains differ by far more than this, and than noise would make them.
constexpr double kLeastMosaic = 0.1;
constexpr double kMosaicOverChance = 20;
// A pixel behind a filter that is darker than this holds mostly noise.
constexpr double kDarkestFilter = 0.05;

}  // namespace

ExposureReader::ExposureReader(cpu::Device& device, const Dims& shape, const std::uint8_t* valid)
    : device_(&device), shape_(shape), odd_(shape[1]) {
  if (valid != nullptr) valid_.assign(valid, valid + shape.count());
  for (Index i = 1; i < shape[1]; i += 2) odd_[i] = 1;
}

Exposure ExposureReader::read(const float* image, const std::string& name) {
  if (image == nullptr) throw std::invalid_argument(name + " is a null pointer");
  float* pixels = pixels_.reserve(shape_.count());
  if (!valid_.empty()) {
    device_->for_each(shape_.count(), [=, valid = valid_.data()](Index i) {
      pixels[i] = valid[i] != 0 ? image[i] : kNan;
    });
    image = pixels;
  }
  Exposure frame{pixels, 1};
  frame.hot = remove_hot_pixels(normalize(image, name, frame));
  if (frame.hot > 0) normalize(pixels, name, frame);
  find_ceiling(frame);
  level_mosaic(frame);
  return frame;
}

double ExposureReader::normalize(const float* image, const std::string& name, Exposure& frame) {
  const auto [sum, measured] = device_->sum<2>(shape_.count(), [=](Index i) {
    const bool finite = std::fabs(image[i]) <= kLargest;
    return std::array{finite ? image[i] : 0.0F, finite ? 1.0F : 0.0F};
  });
  const double mean = sum / measured;
  if (!(mean > 1 / kLargest)) {
    throw std::invalid_argument(name +
                                " holds no light: its measured pixels have no positive mean");
  }
  frame.mean *= mean;
  frame.unmeasured = shape_.count() - static_cast<Index>(measured);
  const auto scaled = [=, pixels = pixels_.get(), scale = static_cast<float>(1 / mean)](Index i) {
    const float pixel = std::fabs(image[i]) <= kLargest ? scale * image[i] : kNan;
    pixels[i] = pixel;
    return std::array{(or_mean(pixel) - 1) * (or_mean(pixel) - 1)};
  };
  return std::sqrt(device_->sum<1>(shape_.count(), scaled)[0] / measured);
}

Index ExposureReader::remove_hot_pixels(double deviation) {
  float* pixels = pixels_.get();
  const auto bar = static_cast<float>(1 + (kHotDeviations * deviation));
  const auto above = [=](Index i) { return std::array{pixels[i] > bar ? 1.0F : 0.0F}; };
  if (device_->sum<1>(shape_.count(), above)[0] == 0) return 0;
  std::vector<Index> hot;
  const Index width = shape_[1];
  for (Index i = 0, count = shape_.count(); i < count; ++i) {
    if (!(pixels[i] > bar)) continue;
    float brightest = 0;
    for (const Index step : {Index{1}, width - 1, width, width + 1}) {
      if (i >= step) brightest = std::fmax(brightest, pixels[i - step]);
      if (i + step < count) brightest = std::fmax(brightest, pixels[i + step]);
    }
    if (pixels[i] > kHotOverNeighbours * brightest) hot.push_back(i);
  }
  if (static_cast<double>(hot.size()) > kMostHot * static_cast<double>(shape_.count())) return 0;
  for (const Index i : hot) pixels[i] = kNan;
  return static_cast<Index>(hot.size());
}

void ExposureReader::find_ceiling(Exposure& frame) {
  const float* pixels = frame.pixels;
  const Index count = shape_.count();
  const auto lowest = device_->minimum(
      count / kStride, [=](Index i) { return -static_cast<double>(or_mean(pixels[i * kStride])); });
  const auto top = static_cast<float>(-lowest.value);
  const auto [at_top, above] = device_->sum<2>(count, [=](Index i) {
    return std::array{pixels[i] == top ? 1.0F : 0.0F, pixels[i] > top ? 1.0F : 0.0F};
  });
  if (above > 0 ||
      at_top < std::max(kFewestSaturated, kLeastSaturated * static_cast<double>(count)))
    return;
  frame.ceiling = top;
  frame.saturated = static_cast<Index>(at_top);
}

// In light of one colour, a mosaic is only a gain for each pixel of a square of four.
void ExposureReader::level_mosaic(Exposure& frame) {
  float* pixels = pixels_.get();
  const Index width = shape_[1];
  const Sums<5> sums = device_->sum_rows<5>(shape_, [&](Index row) {
    return [line = pixels + (row * width), odd = odd_.data(),
            lower = static_cast<float>(row % 2)](Index i) {
      const float pixel = or_mean(line[i]) - 1;
      const float below = lower * pixel;
      const float above = pixel - below;
      return std::array{above - (odd[i] * above), odd[i] * above, below - (odd[i] * below),
                        odd[i] * below, pixel * pixel};
    };
  });
  const auto count = static_cast<double>(shape_.count());
  std::array<double, 4> gains{};
  for (int i = 0; i < 4; ++i) gains.at(i) = 1 + (4 * sums.at(i) / count);
  const auto [least, most] = std::minmax_element(gains.begin(), gains.end());
  if (*most - *least < std::max(kLeastMosaic, kMosaicOverChance * std::sqrt(sums[4]) / count))
    return;
  frame.mosaic = true;
  device_->for_each_scalar(shape_[0], width, [&](Index row) {
    for (Index i = 0; i < width; ++i) {
      const double gain = gains.at((2 * (row % 2)) + (i % 2));
      float& pixel = pixels[(row * width) + i];
      pixel =
          gain > kDarkestFilter && pixel < frame.ceiling ? pixel / static_cast<float>(gain) : kNan;
    }
  });
  frame.ceiling = std::numeric_limits<float>::infinity();
  frame.saturated = 0;
  normalize(pixels, "image", frame);
}

}  // namespace fastphase::hologram
