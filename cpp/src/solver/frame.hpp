// Loads one frame, and refuses those that cannot be solved.
#pragma once

#include "backend.hpp"

namespace fastphase {

struct Frame {
  Array y;
  Array valid;
  Array start;
};

/// Throws std::invalid_argument if y is unusable.
Observation load_frame(Backend& backend, const Problem& problem, const Array& y,
                       const Array& valid);

/// A sentence, without its full stop, if most pixels are unmeasured; or nothing.
std::string mask_hint(const Problem& problem, const Observation& y);

/// Throws std::invalid_argument for a value out of range.
void check_options(const Options& options, const Problem& problem);

}  // namespace fastphase
