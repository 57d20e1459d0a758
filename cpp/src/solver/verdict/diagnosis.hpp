// Finds the slips in a measurement or its description that y itself shows.
#pragma once

#include <string>

#include "solver/attempt.hpp"

namespace fastphase {

struct Diagnosis {
  std::string advice;            ///< Whole sentences that name each cause and its cure; or empty.
  double error = 0;              ///< What the fit has absorbed of them, relative to the rest.
  bool explains_misfit = false;  ///< No other start could fit y.
  bool support_too_small = false;
  bool rules_out_trust = false;
  std::string hint{};  ///< Advice that only a result which is not trusted needs.
};

Diagnosis diagnose(const Context& context, SpotFinder& finder, const Candidate& fit,
                   const Inspection& inspection);

/// A sentence if y shows a wide reference that the caller has not declared; or nothing.
std::string hint_at_reference(const Context& context);

/// What can be told with no fit to the noise.
Diagnosis diagnose_pattern(const Context& context);

}  // namespace fastphase
