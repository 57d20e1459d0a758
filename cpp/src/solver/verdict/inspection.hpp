// The one pass over a candidate's residual that looks for bad pixels and for distortions.
#pragma once

#include "solver/attempt.hpp"

namespace fastphase {

/// A reference of this many times the rest's norm leaves a problem that is nearly linear.
constexpr double kDominant = 1.5;

/// The amplitude of a bright element that dominates, or 0.
inline double dominant_level(const Context& context, const Candidate& fit) {
  const double anchor =
      context.backend.estimates().magnitude(fit.estimate, fit.estimate.box.origin);
  const double others =
      (fit.fit().rest_energy * (1 + (fit.dominance * fit.dominance))) - (anchor * anchor);
  return anchor * anchor >= kDominant * kDominant * others ? anchor : 0;
}

/// The tail of the deviations is measured against this many times their root mean square.
constexpr double kTailCut = 5;

/// Without the deviations themselves, which are as large as y.
inline Inspection inspect(const Context& context, const Candidate& fit) {
  const double variance = fit.fit().weighted_misfit / static_cast<double>(context.y.measured);
  Inspection found = context.backend.inspector().inspect(context.y, fit.estimate, fit.goal.loss,
                                                         dominant_level(context, fit),
                                                         kTailCut * std::sqrt(variance));
  found.deviations = {};
  return found;
}

inline bool has_heavy_tail(const Context& context, const Inspection& inspection) {
  // The 16th moment of a normal number is 15!!. One deviation just beyond the cut adds about 2.
  constexpr double kNormalMoment = 2'027'025;
  const double normal =
      static_cast<double>(context.y.measured) * kNormalMoment / std::pow(kTailCut, 16);
  return inspection.tail > 2 * (normal + 1);
}

}  // namespace fastphase
