// Windowed spectra, and their peaks.
#pragma once

#include "hologram/fringes.hpp"

namespace fastphase::hologram {

struct Peak {
  Place place;
  double power = 0;
  double surroundings = 0;  ///< The median power about it.
  double sharpness = 0;     ///< The sum of the squared powers about it.
};

/// Under Hann's window, and in the transform's order. White noise keeps its variance.
class Spectrum {
 public:
  explicit Spectrum(Grid<float>& grid);

  /// Of a frame less its mean, with this curvature taken out of the fringes.
  void take(const Exposure& frame, const Slopes& curvature);
  /// Of |wave|^2 less its mean.
  void take_intensity(const Value* wave, double mean);

  /// The highest bin within `reach` of a place, and no nearer to zero than `lowest`.
  [[nodiscard]] Peak peak_near(Place place, double reach, double lowest) const;

  [[nodiscard]] Grid<float>& grid() const { return *grid_; }
  [[nodiscard]] const Value* values() const { return values_.get(); }

 private:
  void transform();

  Grid<float>* grid_;
  std::vector<float> down_;  ///< The window.
  std::vector<float> across_;
  cpu::Buffer<Value> values_;
};

/// The value with this share of the others below it.
double quantile(std::vector<double> values, double share);

}  // namespace fastphase::hologram
