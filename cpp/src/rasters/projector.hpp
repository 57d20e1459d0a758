// Projections and transforms on one level of a search, in single precision.
#pragma once

#include <algorithm>
#include <functional>

#include "fastphase/fastphase.hpp"
#include "rasters/raster.hpp"

namespace fastphase {

/// The order in which the device holds a grid's spectrum: axis 0 last, and each axis shuffled.
struct SpectrumOrder {
  SpectrumOrder() = default;
  explicit SpectrumOrder(const Dims& shape);

  /// value(axis, signed frequency) at each place, for the axes as they lie in memory.
  template <class F>
  [[nodiscard]] auto tables(const F& value) const {
    auto found =
        tabulate(grid, [&](int axis, Index i) { return value(axis, frequencies[axis][i]); });
    std::rotate(found.begin(), found.begin() + 1, found.end());
    return found;
  }

  /// A picture whose pixel `center` is zero frequency, in this order.
  [[nodiscard]] Picture of(Worker& worker, const Picture& picture, const Dims& center) const;

  /// The spectrum of a unit point at this place, times the root of the grid's elements.
  [[nodiscard]] AxisTables<Complex<float>> point_at(const PerAxis& place) const;

  /// A spectrum of this order in another. alias(axis, frequency) says which of ours stands for one
  /// of its; those that we lack are zero.
  [[nodiscard]] Wave moved(Worker& worker, const Wave& spectrum, const SpectrumOrder& to,
                           const std::function<Index(int, Index)>& alias = nullptr) const;

  Dims grid;
  AxisTables<Index> frequencies;
};

/// Unitary transforms.
Wave to_spectrum(Worker& worker, const Wave& object);
/// Of an object that is padded to a grid.
Wave to_spectrum(Worker& worker, const Wave& object, const Dims& grid);
Wave to_object(Worker& worker, Wave spectrum);

/// What lies between an object's far field and the intensity that is recorded.
struct Camera {
  double background = 0;
  double blur = 0;  ///< A Gaussian's variance, in the camera's pixels.
};

/// One level's measurement.
struct Target {
  Picture amplitudes;  ///< A spectrum.
  /// The flat amplitude of a point that is held at index 0, which adds to the object's spectrum. It
  /// is not seen through a blur.
  float point = 0;
  /// Along each axis in turn, pi times each lag over the camera's frame. Empty: there is no blur.
  std::vector<double> lag_angles{};
  bool pixel_blur = false;  ///< The blur is a pixel's area, and no Gaussian.
  bool fits_background = false;
  bool fits_blur = false;
  double most_background = 0;
  double most_blur = 0;
  /// The direction of a real value at each element. Empty: the object is complex.
  Wave real_axis{};
  bool nonnegative = false;
};

/// Sums over the pixels, of a unitary transform.
struct Mismatch {
  double amplitudes = 0;   ///< The squared differences from the measured ones.
  double intensities = 0;  ///< The same of their squares.
  double hidden = 0;       ///< The light that falls on unmeasured pixels.
};

/// Some steps of one method.
struct Pass {
  Method method = Method::Raar;  ///< HIO, RAAR, or error reduction, which also fits the camera.
  double feedback = 0;           ///< For error reduction, its momentum.
  Index steps = 0;
  /// Each step of HIO or RAAR moves an element towards each neighbour by at most this much, which
  /// favours objects of small total variation.
  double smoothing = 0;
};

struct Iterate {
  Wave field;      ///< After error reduction, this is an object in the support.
  Wave projected;  ///< The last projection onto the measurement.
};

Iterate project(Worker& worker, const Target& target, Wave field, const Set& support,
                const Pass& pass, Camera& camera);

Mismatch measure(Worker& worker, const Target& target, const Wave& object, const Camera& camera);

}  // namespace fastphase
