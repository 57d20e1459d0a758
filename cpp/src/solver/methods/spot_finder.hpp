// Where the spot may be, and how large the object is.
#pragma once

#include <tuple>
#include <vector>

#include "solver/context.hpp"

namespace fastphase {

/// Of a spot and its twin, the one that comes first in row-major order.
Dims first_twin(const Dims& box, const Dims& spot);

class SpotFinder {
 public:
  SpotFinder(const Context& context, double log_floor);

  /// The spot, where it is beyond doubt. Cheap for a corner spot.
  std::optional<Dims> plain_spot(const Dims& box);
  /// Up to `count` spots by one search.
  std::vector<ScoredSpot> search(Lags kind, const Dims& box, int count);

  /// The smallest box, within `box`, whose lags hold all of the autocorrelation that is `margin`
  /// times noise of this variance.
  Dims tight_box(Dims box, double noise_variance, double margin);
  /// Whether the cepstrum is better explained by an object in `box` than by one in the support.
  bool favors(const Dims& box);

  /// A spot inside the middle of a side covers the same lags as one on that side of a looser box.
  /// The latter, unless the cepstrum shows the doubled energy of a real overlap.
  Dims pushed_to_side(const Window& box);

  /// The intensity of the spot alone, if it outshines the rest on most of y.
  double spot_level(const Dims& box);

  Estimate schwarz_estimate(const Window& box);
  /// From the calm lags: faint where y is not calm, but a start for a fit where it is.
  Estimate calm_estimate(const Window& box);
  /// y where it swings at most this many times as much as is typical.
  Observation calm_part(const Dims& box, double times);

 private:
  const LagMap& lags(Lags kind, const Dims& box);
  const PixelMap& swings(const Dims& box);
  Dims nearest_in_mask(Lags kind, const Dims& spot);
  std::optional<Dims> look_for_plain_spot(const Dims& box);

  const Context* context_;
  double log_floor_;
  LagMap cepstrum_;
  LagMap other_;
  PixelMap swings_;
  double typical_swing_ = 0;
  Dims plain_box_;
  std::optional<Dims> plain_spot_;
  /// What nearest_in_mask() was asked and said: it is slow, and the searches often agree.
  std::vector<std::tuple<Lags, Dims, Dims>> found_in_mask_;
};

}  // namespace fastphase
