// A second opinion on a pixel that a fit is far from. Every object's y is band-limited, so a wrong
// fit leaves nothing at the outermost lag of a line of the residual; a bad pixel on the line does.
#pragma once

#include <complex>

#include "solver/host/pixel_grid.hpp"

namespace fastphase {

class BandLimit {
 public:
  /// The residual and each pixel's variance, and which pixels the fit was made without.
  BandLimit(const PixelGrid& grid, std::vector<double> residual,
            const std::vector<double>& variances, std::vector<bool> left_out)
      : grid_(grid), residual_(std::move(residual)), left_out_(std::move(left_out)) {
    for (int axis = 0; axis < grid.rank(); ++axis) {
      auto& lines = lines_.emplace_back(residual_.size() / grid.length(axis));
      for (Index index = 0; index < grid.length(axis); ++index) {
        const std::complex<double> turn = wave(axis, index);
        auto line = lines.begin();
        grid.for_each_in({axis, index}, [&](Index pixel) {
          Line& own = *line++;
          // A wrong fit is wrong in a gap too, which leaks into the line's component.
          own.whole = own.whole && !std::isnan(residual_[pixel]);
          if (left_out_[pixel] || !own.whole) return;
          own.component += residual_[pixel] * turn;
          own.variance += variances[pixel];
        });
      }
    }
  }

  /// How much less the lags hold without the pixel than with it, in squared deviations.
  [[nodiscard]] double gain(Index pixel) const {
    double sum = 0;
    for (int axis = 0; axis < grid_.rank(); ++axis) sum += gain_along(axis, pixel);
    return sum;
  }

  [[nodiscard]] double gain(const Plane& plane) const {
    double sum = 0;
    grid_.for_each_in(plane, [&](Index pixel) { sum += gain_along(plane.axis, pixel); });
    return sum;
  }

 private:
  struct Line {
    std::complex<double> component;
    double variance = 0;
    bool whole = true;
  };

  [[nodiscard]] std::complex<double> wave(int axis, Index index) const {
    const Index length = grid_.length(axis);
    const auto turns = static_cast<double>((index * (length / 2)) % length);
    return std::polar(1.0, 2 * std::acos(-1.0) * turns / static_cast<double>(length));
  }

  [[nodiscard]] double gain_along(int axis, Index pixel) const {
    const Line& line = lines_[axis][grid_.line_of(pixel, axis)];
    if (!line.whole || !(line.variance > 0)) return 0;
    const std::complex<double> own = residual_[pixel] * wave(axis, grid_.index_of(pixel, axis));
    const std::complex<double> without = left_out_[pixel] ? line.component : line.component - own;
    return (std::norm(without + own) - std::norm(without)) / line.variance;
  }

  PixelGrid grid_;
  std::vector<double> residual_;
  std::vector<bool> left_out_;
  std::vector<std::vector<Line>> lines_;
};

}  // namespace fastphase
