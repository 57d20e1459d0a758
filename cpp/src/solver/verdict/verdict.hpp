// Turns what a solve has found into a status, and a message that says what to do about it.
#pragma once

#include "backend.hpp"

namespace fastphase {

/// With no reference, stronger noise makes a wrong object the best fit, and all starts find that.
constexpr double kLargestWitnessedError = 0.25;

/// A mean of starts is no best fit, and may leave this many times the noise on perfect data.
constexpr double kClearlyAboveNoise = 2;
/// With this share of the unknowns in the overlap, the spot is near the middle.
constexpr double kMostlyOverlap = 0.3;

enum class Ending : std::uint8_t {
  Finished,
  GaveUp,  ///< The budget is spent.
  IterationLimit,
  TimeLimit,
  Cancelled,
};

/// Wrong reconstructions of a smooth object share its outline, and so correlate up to about 0.9.
constexpr double kLeastAgreement = 0.95;

struct Evidence {
  bool fits = false;         ///< To the tolerance, to rounding or to the noise.
  bool model_error = false;  ///< It does not, but no further work would remove the misfit.
  bool structured = false;   ///< The residual is as large as the noise, but does not look like it.
  bool noisy = false;
  bool noise_known = true;
  double misfit = 1;  ///< The residual over what the noise explains.
  bool better_than_noise = false;
  double noise_error = 0;  ///< What the noise would leave beside a bright corner spot.
  double error = 1;
  double tolerance = 0;  ///< The error that the caller has said is enough.
  double residual = 1;
  double dominance = 0;
  bool needs_witness = false;
  bool searched = false;         ///< It is the mean of starts that found their own support.
  std::optional<double> spread;  ///< The distance between independent starts, over the rest's norm.
  bool lost_a_part = false;      ///< y shows more of the object, away from what was found.
  bool symmetric = false;        ///< y is its own mirror image, and no constraint was given.
  bool one_dimensional = false;
  bool can_shift = false;
  bool too_few_pixels = false;
  bool gaps = false;
  bool weak_directions = false;
  bool mostly_overlap = false;
  std::string advice;  ///< On the slips that y shows.
  std::string hint;    ///< For a result that is not trusted.
  bool ruled_out = false;
  Shape first_outlier;
  Index outliers = 0;
  Ending ending = Ending::Finished;

  /// Whether a limit of the caller's ended the solve.
  [[nodiscard]] bool cut_short() const { return ending > Ending::GaveUp; }
  /// The correlation between the starts; NaN if there is only one.
  [[nodiscard]] double agreement() const;
  [[nodiscard]] bool starts_agree() const;
};

struct Verdict {
  Status status;
  std::string message;
};

Verdict judge(const Evidence& evidence);

}  // namespace fastphase
