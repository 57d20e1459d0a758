// What the autocorrelation shows of the reference, before there is any fit.
#pragma once

#include "solver/references/layout.hpp"

namespace fastphase {

/// About how far a reference extends along each axis, if it outweighs the sample and is wider than
/// an element.
std::optional<Dims> reference_extent(const Context& context);

}  // namespace fastphase
