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
DataSummary load_frame(Backend& backend, const Array& y, const Array& valid);

/// Throws std::invalid_argument for a value out of range.
void check_options(const Options& options, const Problem& problem);

}  // namespace fastphase
