// How large an object is, from how fast its pattern varies. Gaps do not disturb this, as they do
// the autocorrelation.
#pragma once

#include <vector>

#include "core/dims.hpp"

namespace fastphase {

using PerAxis = std::array<double, kMaxRank>;

/// Along each axis, about 0.9 to 1.7 times the object's extent in elements: the more, the sharper
/// its edges. `y` is NaN where unmeasured.
PerAxis object_extent(const Dims& grid, const std::vector<float>& y);

}  // namespace fastphase
