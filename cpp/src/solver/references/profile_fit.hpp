// Fits the size and the strength of a reference to y, before anything is known of the sample.
#pragma once

#include "solver/references/layout.hpp"

namespace fastphase {

/// The layout with its reference at the strength that y shows, and its sample zero. Held elements
/// keep their shape; others are resized or, if the caller gave no guess, may become Gaussian.
Draft fit_profile(const Context& context, const Draft& layout, double noise_floor);

}  // namespace fastphase
