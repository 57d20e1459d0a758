// One thread's back end for one level. Starts live on the host, so that any rig can take any.
#pragma once

#include "solver/patterns/level.hpp"
#include "solver/patterns/transfer.hpp"
#include "solver/references/shapes.hpp"

namespace fastphase {

struct Start {
  Draft x;  ///< On the whole grid and centred, with |DFT x|^2 in the units of y.
  double background = 0;
  double misfit = 1;    ///< Of the amplitudes, over their norm.
  double residual = 1;  ///< The same of the intensities.
  double hidden = 0;    ///< The share of its light that falls on unmeasured pixels.
};

/// Projections, in blocks after each of which the support is cut anew.
struct Stage {
  Index area = 0;
  double blur = 0;
  Index hio_blocks = 0;
  Index raar_blocks = 0;
  Index averaged_blocks = 0;  ///< These come last, in a support that stays.
};

class Rig {
 public:
  Rig(const Context& whole, const Level& level, int threads);

  /// The elements where the autocorrelation is largest.
  Flags peak_of_autocorrelation(Index area);
  void advance(Start& start, const Stage& stage, const Watch& watch);
  double correlation(const Start& a, const Start& b);
  /// The first becomes the aligned mean of all.
  Transfer merge(std::vector<Start>& starts, const Dims& camera);

 private:
  Estimate put(const Start& start);
  void take(const Estimate& x, Start& start);
  void fit_camera(Estimate& x, bool with_object);
  void measure(const Estimate& x, Start& start);
  void recenter(Draft& x) const;

  const Level* level_;
  Problem problem_;
  Options options_;
  std::unique_ptr<Backend> backend_;
  Observation y_;
  double dark_ = 0;  ///< A level that much of y is below, in units of its mean.
};

}  // namespace fastphase
