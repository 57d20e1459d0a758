// Where the spot may be, and how large the object is.
#pragma once

#include <utility>
#include <vector>

#include "backend.hpp"

namespace fastphase {

/// Of a spot and its twin, the one that comes first in row-major order.
Dims first_twin(const Dims& box, const Dims& spot);

class SpotFinder {
 public:
  SpotFinder(Backend& backend, const Problem& problem, double log_floor);

  /// The best guess, and after it a rival if two searches disagree. Cheap for a corner spot.
  std::vector<Dims> likeliest(const Dims& box);
  /// Up to `count` spots by one search.
  std::vector<Candidate> search(Lags kind, const Dims& box, int count);

  /// The smallest box whose lags hold all of the autocorrelation that is `margin` times the noise.
  Dims tight_box(double noise_energy, bool gaps, double margin);
  /// Whether the cepstrum is better explained by an object in `box` than by one in the support.
  bool favors(const Dims& box);

  /// A spot inside the middle of a side covers the same lags as one on that side of a looser box.
  /// The latter, unless the cepstrum shows the doubled energy of a real overlap.
  Dims pushed_to_side(const Window& box);

  /// The intensity of the spot alone, if it outshines the rest on most of y.
  double spot_level(const Dims& box);

  /// Makes x the Schwarz estimate.
  void estimate(const Window& box);

 private:
  void prepare(Lags kind, const Dims& box);
  Dims nearest_in_mask(const Dims& spot);

  Backend* backend_;
  const Problem* problem_;
  double log_floor_;
  std::optional<Lags> kind_;
  Dims lag_box_;
  double lag_zero_ = 0;
  /// What nearest_in_mask() was last asked and said: it is slow, and the searches often agree.
  std::optional<std::pair<Dims, Dims>> last_in_mask_;
};

}  // namespace fastphase
