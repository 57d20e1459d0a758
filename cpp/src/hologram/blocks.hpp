// A wave and its frame, summed over small squares: where there are fringes, and what spoils them.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

/// Sizes are root mean squares of the wave.
struct Coverage {
  double size = 0;        ///< Where there are fringes.
  double contrast = 0;    ///< About its mean there, away from any dark part.
  double visibility = 0;  ///< The fringes' median contrast there.
  double share = 0;       ///< Of the frame that has them.
  double gaps = 0;        ///< The share of the frame in gaps that are too wide to fill.
  double clipping = 0;    ///< What saturation has taken off the wave.
};

class Blocks {
 public:
  /// The wave is without its carrier and its curvature.
  Blocks(const Grid<float>& grid, const Exposure& frame, const Value* wave, double pupil);

  /// `interference` is the mean square of the wave where there are no fringes.
  Coverage cover(double interference);
  /// Marks the measured pixels that have fringes. Call cover first.
  void mark(const Exposure& frame, std::uint8_t* valid) const;
  /// The frequency, within two bins of zero, at which the wave is strongest. It has no window, so
  /// the ground counts as much as the middle of the frame.
  [[nodiscard]] Place strongest_tilt() const;

 private:
  struct Block {
    double re = 0;
    double im = 0;
    double energy = 0;
    double light = 0;
    double unmeasured = 0;
    double saturated = 0;
    double pixels = 0;
  };

  void smooth_powers();
  /// For each block, the largest of `values` within a few blocks. The filter is periodic, and so is
  /// this.
  [[nodiscard]] std::vector<double> largest_near(std::vector<double> values) const;
  std::vector<bool> trim_dark_edges();

  const Grid<float>* grid_;
  Index side_;
  Dims shape_;
  std::vector<Block> blocks_;
  std::vector<double> powers_;  ///< The wave's mean square about each block.
  double bar_ = 0;
};

}  // namespace fastphase::hologram
