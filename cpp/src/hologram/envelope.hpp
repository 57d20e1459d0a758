// The slow shape of a reference that is not flat, as a polynomial over the frame.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

/// What is left of a frame without 2 Re S + gain |S|^2 / `before`, smoothed, over its mean. Empty
/// if that is flat. `before` is an earlier envelope, or empty.
std::vector<float> fit_envelope(const Grid<float>& grid, const Exposure& frame, const Value* wave,
                                double gain, const std::vector<float>& before);

}  // namespace fastphase::hologram
