// Puts what a search has found into the caller's support, and states the evidence for it.
#pragma once

#include "solver/search/ensemble.hpp"
#include "solver/verdict/verdict.hpp"

namespace fastphase {

struct Finding {
  Estimate x;  ///< Anchored at its brightest element.
  Evidence evidence;
  Transfer transfer;
};

struct Circumstances {
  double mean;    ///< Of the y that the search began with.
  bool confined;  ///< The object already has its place in the support.
  bool beside_reference;
  bool finished;
};

Finding finding_of(const Context& context, const Pyramid& pyramid, const Level& level,
                   const Start& best, const Consensus& consensus, const Circumstances& how);

}  // namespace fastphase
