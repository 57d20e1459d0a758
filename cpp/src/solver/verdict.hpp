// Turns what a solve has found into a status, and a message that says what to do about it.
#pragma once

#include "backend.hpp"

namespace fastphase {

struct Evidence {
  enum class Ending : std::uint8_t { Finished, IterationLimit, Cancelled };

  bool fits = false;        ///< To the tolerance, to rounding or to the noise.
  bool near_noise = false;  ///< The residual is as large as the noise, whatever its structure.
  bool noisy = false;
  bool noise_known = true;
  double excess = 1;  ///< The misfit over what the noise explains.
  bool better_than_noise = false;
  double error = 1;
  double tolerance = 0;  ///< The error that the caller has said is enough.
  double residual = 1;
  double dominance = 0;
  bool one_dimensional = false;
  bool can_shift = false;
  bool too_few_pixels = false;
  bool gaps = false;
  bool weak_directions = false;
  bool mostly_overlap = false;
  Ending ending = Ending::Finished;
};

struct Verdict {
  Status status;
  std::string message;
};

Verdict judge(const Evidence& evidence);

}  // namespace fastphase
