// A frame on the host, as a camera holds it: from edge to edge, and no finer or wider than its
// object needs.
#pragma once

#include "solver/context.hpp"
#include "solver/inspect/fringes.hpp"

namespace fastphase {

struct Pattern {
  Dims grid;
  Dims center;           ///< The pixel nearest to zero frequency.
  PerAxis binning{};     ///< The camera's pixels in one of the grid's.
  std::vector<float> y;  ///< Over y's mean, and NaN where unmeasured.
};

Pattern pattern_of(const Context& context);

/// On a grid that is no larger, which narrows the object's field to that many elements.
Pattern binned(const Pattern& pattern, const Dims& grid);

/// With the mean over each bin undone and, if `pixel_area`, that over the camera's pixels.
std::vector<float> sharpened(const Pattern& pattern, bool pixel_area);

/// The variance of the noise on an amplitude of sharpened(), read off the finest fringes. It is too
/// high if the object reaches those.
double amplitude_noise(const Pattern& pattern, bool pixel_area);

/// Whether each edge runs on into the opposite one, as a simulation's does and a camera's does not.
/// Nothing, if the edges are too dark to tell.
std::optional<bool> edges_join(const Pattern& pattern);

/// The highest frequency along each axis, in pixels, at which neighbours are still related.
Dims reach_of_signal(const Pattern& pattern);

/// Whether y is its own mirror image about the centre, as a real object's is.
bool is_symmetric(const Pattern& pattern);

}  // namespace fastphase
