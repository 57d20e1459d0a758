#include "solver/route.hpp"

#include <algorithm>

namespace fastphase {
namespace {

// Small frames can afford many thousands of passes, and the largest get a few hundred.
constexpr double kPixelPasses = 6e8;
constexpr double kFewestPasses = 500;
constexpr double kEffortFactor = 10;

std::size_t campaigns_for(Effort effort) {
  constexpr std::size_t kNormal = 4;
  constexpr std::size_t kThorough = 12;
  if (effort == Effort::Quick) return 1;
  return effort == Effort::Normal ? kNormal : kThorough;
}

}  // namespace

bool searches_first(const Signs& signs) {
  if (!signs.open) return false;
  if (signs.bright_element) {
    // A camera's hologram is no bright element in a box, however flat its frame.
    return signs.centered && (signs.marked_reference || !signs.support_given) && !signs.periodic();
  }
  if (signs.centered && signs.marked_reference && !signs.exact_box) return true;
  return !signs.periodic() || (!signs.exact_box && signs.loose());
}

std::vector<Round> later_rounds(const Signs& signs, Effort effort) {
  const std::vector<Round> search(campaigns_for(effort), Round::Search);
  std::vector<Round> rounds;
  const auto add = [&](const std::vector<Round>& more) {
    rounds.insert(rounds.end(), more.begin(), more.end());
  };
  const bool first = searches_first(signs);
  if (first) add(search);
  // The other attempts take the frame for periodic and the support for tight, which only a bright
  // element forgives.
  if (first && (signs.marked_reference || !signs.fills()) && effort != Effort::Thorough) {
    if (signs.bright_element || signs.periodic()) add({Round::Likeliest});
    return rounds;
  }
  if (first) add({Round::Likeliest});
  add({Round::Rivals});
  if (effort == Effort::Quick) return rounds;
  const bool may_search = signs.open && !first;
  const bool soon = may_search && (!signs.support_given || (signs.centered && !signs.periodic()));
  if (soon) add(search);
  add({Round::Unfolding, Round::Persistence});
  // With no support, random starts on the whole frame only repeat the search at a greater cost.
  if (!first || signs.support_given || effort == Effort::Thorough) add({Round::Starts});
  if (may_search && !soon && (signs.marked_reference || effort == Effort::Thorough)) add(search);
  return rounds;
}

double budget_for(Effort effort, Index pixels) {
  const double normal = std::max(kPixelPasses, kFewestPasses * static_cast<double>(pixels));
  if (effort == Effort::Quick) return normal / kEffortFactor;
  return effort == Effort::Normal ? normal : normal * kEffortFactor;
}

}  // namespace fastphase
