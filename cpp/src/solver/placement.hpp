// Which twin of a result is reported, and which of its elements is made real.
#pragma once

#include "solver/attempt.hpp"

namespace fastphase {

/// Of two twins: the one that is bright at the caller's winding, or else the one whose spot is
/// first.
Placement choose_placement(const Context& context, const Candidate& best);

/// The spot's index in the caller's x.
Shape winding_of(const Context& context, const Candidate& best, const Placement& placement);

/// The spot's magnitude over the norm of the rest.
double dominance_of(const Context& context, const Candidate& best, const Placement& placement);

/// As Result::support.
Flags support_of(const Context& context, const Estimate& x, const Placement& placement);

}  // namespace fastphase
