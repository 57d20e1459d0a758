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
  return place - Place(math::nearest(place.real()), math::nearest(place.imag()));
}

/// The slopes of the carrier, in cycles a pixel squared: (rr, rc, cc).
using Slopes = std::array<double, 3>;

struct Sideband {
  Place carrier;  ///< In the middle of the frame.
  double pupil = 0;
  Slopes curvature{};

  [[nodiscard]] bool is_curved() const { return curvature != Slopes{}; }
  /// How far the carrier is at most from that in the middle.
  [[nodiscard]] double sweep(const Dims& shape) const {
    const auto along = [&](double down, double across) {
      return std::fabs(down * static_cast<double>(shape[0])) +
             std::fabs(across * static_cast<double>(shape[1]));
    };
    return 0.5 * std::hypot(along(curvature[0], curvature[1]), along(curvature[1], curvature[2]));
  }
  [[nodiscard]] Sideband twin() const {
    return {-carrier, pupil, {0 - curvature[0], 0 - curvature[1], 0 - curvature[2]}};
  }
};

/// std::abs guards against overflow, and takes several times as long.
inline double length_of(Place place) { return std::sqrt(std::norm(place)); }

inline bool holds(const Sideband& sideband, Place place) {
  return std::norm(wrapped(place - sideband.carrier)) <= sideband.pupil * sideband.pupil;
}

inline Dims plane(Index rows, Index columns) { return {2, {rows, columns}}; }

/// The next length that FFTW is fast at.
inline Index smooth_length(Index least) {
  for (Index length = least + (least % 2);; length += 2) {
    Index rest = length;
    for (const Index factor : {2, 3, 5}) {
      while (rest % factor == 0) rest /= factor;
    }
    if (rest == 1) return length;
  }
}

template <class Real>
struct Grid {
  Grid(cpu::Device& owner, const Dims& size)
      : device(&owner),
        shape(size),
        transform(owner, size),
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

  /// The frequency along an axis at each position, in cycles a pixel from `origin`.
  [[nodiscard]] std::vector<float> offsets(int axis, double origin) const {
    std::vector<float> values;
    for (const Index cycles : axis == 0 ? rows : columns) {
      const double offset =
          (static_cast<double>(cycles) / static_cast<double>(shape[axis])) - origin;
      values.push_back(static_cast<float>(offset - std::nearbyint(offset)));
    }
    return values;
  }

  /// A spectrum as an array, whose rows are its lines.
  [[nodiscard]] Dims lines() const { return plane(shape[1], shape[0]); }

  cpu::Device* device;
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
  Index hot = 0;        ///< Among the unmeasured.
  bool mosaic = false;  ///< Whether the four pixels of each square had gains of their own.
};

FP_INLINE float or_mean(float pixel) { return math::is_number(pixel) ? pixel : 1.0F; }

}  // namespace fastphase::hologram
