// In which order a frame's attempts are made, and how much work it is worth. These are functions of
// a few signs alone, and so the same for the same frame.
#pragma once

#include <functional>
#include <vector>

#include "core/dims.hpp"
#include "fastphase/fastphase.hpp"

namespace fastphase {

enum class Round : std::uint8_t {
  Given,        ///< The caller's start.
  Likeliest,    ///< The direct estimate at the likeliest spot.
  Rivals,       ///< The same at other spots.
  Unfolding,    ///< For a spot near the middle.
  Persistence,  ///< Refinement that does not give up.
  Starts,       ///< Projections from one random start after another, in a support that is tight.
  Search,       ///< One campaign.
};

struct Signs {
  /// The caller has named no method, spot, start or reference, and the object is no line.
  bool open = true;
  bool centered = false;  ///< The caller has given a centre, or asked for one.
  bool bright_element = false;
  bool marked_reference = false;  ///< The mask has small separate parts.
  bool support_given = true;
  /// y is clean, sharp and whole, and there is no mask, so the autocorrelation gives the exact box.
  bool exact_box = false;
  // These cost a look at the whole frame, and are asked only if they matter.
  std::function<bool()> periodic;
  std::function<bool()> loose;
  std::function<bool()> fills;  ///< The object may be as large as its support.
};

/// Whether the search comes before any direct estimate.
bool searches_first(const Signs& signs);

/// The rounds after the likeliest direct estimate or, if the search comes first, all.
std::vector<Round> later_rounds(const Signs& signs, Effort effort);

/// Passes of the FFT, times the pixels of each, after which a frame that nothing fits is given up.
double budget_for(Effort effort, Index pixels);

}  // namespace fastphase
