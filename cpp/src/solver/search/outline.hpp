// Shrinkwrap: the support that an unfinished object shows.
#pragma once

#include <algorithm>

#include "projector.hpp"
#include "solver/host/shapes.hpp"

namespace fastphase {

/// One independent try at the object, on a level's grid.
struct Start {
  Wave field;
  Flags support;
  /// The amplitude of the object's brighter parts. A quantile, so that no reference sets it.
  float level = 0;
  Camera camera;
  Mismatch mismatch;
  double noise = 0;  ///< The energy that noise alone leaves in each element.
  /// The mismatch, raised for the freedom that a larger support gives. Lower is better.
  double score = 0;
  bool lost_a_part = false;
  std::vector<Index> missed;  ///< Elements beside the support that the leftovers ask for.
  Index campaign = 0;

  [[nodiscard]] double area() const {
    return static_cast<double>(std::count(support.begin(), support.end(), 1));
  }
};

std::vector<float> amplitudes_of(const Wave& values);

/// Sets the level alone.
void find_level(const Dims& grid, const Wave& object, Start& start);

/// Keeps where the object, blurred by `width`, has this share of its level, and, if asked, any
/// small part that stands clear of the unrest outside.
void shrinkwrap(const Dims& grid, const Wave& projected, double width, double share,
                bool keeps_small_parts, Start& start);

/// Where the transform of the amplitudes is large, which is about where the autocorrelation is.
Flags first_outline(const Dims& grid, const Wave& lags);

/// The shift that puts the middle of a set, which may wrap round, in the middle of its grid.
Dims shift_to_middle(const Dims& grid, const Flags& set);

/// With each element's neighbours.
Flags widened(const Dims& grid, const Flags& set);

/// Takes out of the support the elements of its rim that hold next to nothing.
void trim(const Dims& grid, Start& start);

/// Reads the noise, and any lost part, off what the projection puts outside the support.
void weigh_leftovers(const Dims& grid, const Wave& projected, Start& start);

}  // namespace fastphase
