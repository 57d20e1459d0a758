// A two-dimensional grid with its transform, and the frequency of each element of a spectrum.
#pragma once

#include <complex>
#include <vector>

#include "cpu/transform.hpp"

namespace fastphase::hologram {

/// A frequency in cycles a pixel, as row + i column.
using Place = std::complex<double>;
using Value = Complex<float>;

inline Place wrapped(Place place) {
  return place - Place(std::nearbyint(place.real()), std::nearbyint(place.imag()));
}

struct Sideband {
  Place carrier;
  double pupil = 0;
};

inline bool holds(const Sideband& sideband, Place place) {
  return std::norm(wrapped(place - sideband.carrier)) <= sideband.pupil * sideband.pupil;
}

inline Dims plane(Index rows, Index columns) { return {2, {rows, columns}}; }

template <class Real>
struct Grid {
  Grid(cpu::Device& device, const Dims& size)
      : shape(size),
        transform(device, size),
        rows(frequencies(size[0])),
        columns(frequencies(size[1])) {}

  [[nodiscard]] Window whole() const { return at_corner(shape); }

  /// The number of cycles across the grid at each position of a spectrum's line.
  static std::vector<Index> frequencies(Index length) {
    std::vector<Index> cycles(length);
    for (Index position = 0; position < length; ++position) {
      const Index frequency = cpu::frequency_at(length, position);
      cycles[position] = 2 * frequency < length ? frequency : frequency - length;
    }
    return cycles;
  }

  [[nodiscard]] Place place_of(Index bin) const {
    return {static_cast<double>(rows[bin % shape[0]]) / static_cast<double>(shape[0]),
            static_cast<double>(columns[bin / shape[0]]) / static_cast<double>(shape[1])};
  }

  Dims shape;
  cpu::Transform<Real> transform;
  std::vector<Index> rows;
  std::vector<Index> columns;
};

/// A frame over its mean. Unmeasured pixels are NaN.
struct Exposure {
  const float* pixels = nullptr;
  double mean = 0;
  float ceiling = std::numeric_limits<float>::infinity();  ///< Pixels at this value are saturated.
  Index saturated = 0;
  Index unmeasured = 0;
};

/// Hann's window, with a mean square of 1.
inline std::vector<float> window_along(Index length) {
  std::vector<float> weights(length);
  for (Index i = 0; i < length; ++i) {
    const double sine =
        std::sin(math::kPi * (static_cast<double>(i) + 0.5) / static_cast<double>(length));
    weights[i] = static_cast<float>(sine * sine * std::sqrt(8.0 / 3));
  }
  return weights;
}

/// The windowed spectrum of value_at(pixel) about its mean, in the transform's order. White noise
/// keeps its variance.
template <class F>
std::vector<Value> windowed_spectrum(Grid<float>& grid, const F& value_at) {
  const std::vector<float> down = window_along(grid.shape[0]);
  const std::vector<float> across = window_along(grid.shape[1]);
  std::vector<Value> values(grid.shape.count());
  double sum = 0;
  double weight = 0;
  const auto for_each_pixel = [&](const auto& visit) {
    Index pixel = 0;
    for (const float vertical : down) {
      for (const float horizontal : across) visit(pixel++, vertical * horizontal);
    }
  };
  for_each_pixel([&](Index pixel, float window) {
    values[pixel].re = value_at(pixel);
    sum += window * values[pixel].re;
    weight += window;
  });
  const auto mean = static_cast<float>(sum / weight);
  const auto scale = static_cast<float>(1 / std::sqrt(static_cast<double>(grid.shape.count())));
  for_each_pixel([&](Index pixel, float window) {
    values[pixel].re = (values[pixel].re - mean) * window * scale;
  });
  std::vector<Value> spectrum(values.size());
  grid.transform.forward(
      values.data(), grid.whole(),
      [out = spectrum.data()](Bin bin, Value& value) { store(out[bin.index], value); });
  return spectrum;
}

FP_INLINE float or_mean(float pixel) { return math::is_number(pixel) ? pixel : 1.0F; }

}  // namespace fastphase::hologram
