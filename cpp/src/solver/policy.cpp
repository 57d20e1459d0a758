#include "solver/policy.hpp"

#include <algorithm>

namespace fastphase {
namespace {

constexpr Index kNamedMethodSteps = 1000;
// On a smaller frame unveiling is quick enough, and surer.
constexpr Index kLeastZoomedPixels = Index{1} << 16U;
constexpr std::uint64_t kZoomedWitnesses = 2;
// With this share of the box in the overlap, refinement from the Schwarz estimate mostly stalls.
constexpr double kFoldedShare = 0.5;
// Near the middle, spots differ only in a few lags at the corners of U, so several are tried, each
// so many times and for longer each time.
constexpr int kFoldedSpots = 3;
constexpr Index kUnfoldingRounds = 2;
constexpr Index kFirstUnfoldingSteps = 1000;
constexpr Index kUnfoldingGrowth = 4;

}  // namespace

Policy::Policy(const Context& context, const NoiseModel& noise, SpotFinder& finder, Attempt given)
    : context_(&context),
      noisy_(noise.noisy()),
      finder_(&finder),
      given_(std::move(given)),
      sites_(context, noise, finder),
      starts_(context, noise, sites_) {}

bool Policy::needs_support() {
  const Problem& problem = context_->problem;
  const Options& options = context_->options;
  const bool guided = given_.given.values || !options.winding.empty() || !problem.reference.empty();
  const bool solid = problem.box.rank > 1 && extended_axes(problem.box) == problem.box.rank;
  if (options.method != Method::Auto || guided || !solid) return false;
  if (sites_.has_bright_element()) return false;
  if (sites_.layout() && (problem.support_given || starts_.made() == 0)) return false;
  // The autocorrelation of a clean, sharp and whole y gives the object's box exactly.
  return noisy_ || context_->has_gaps() || problem.is_blurred() || !problem.mask.empty();
}

std::optional<Attempt> Policy::next(Need need) {
  if (need == Need::Nothing) return std::nullopt;
  if (need == Need::Witness || need == Need::RandomRest) {
    queue_.clear();
    round_ = std::max(round_, Round::Starts);
  }
  const Round last = need == Need::Rivals ? Round::Rivals : Round::Starts;
  while (queue_.empty() && round_ <= last) plan(need);
  if (queue_.empty()) return std::nullopt;
  Attempt attempt = std::move(queue_.front());
  queue_.pop_front();
  if (attempt.is_direct() || attempt.start == Attempt::Start::Given)
    latest_site_ = {attempt.region, attempt.spot};
  return attempt;
}

void Policy::plan(Need need) {
  if (context_->options.method != Method::Auto) {
    if (round_ == Round::Given) plan_named_method();
    round_ = Round::Over;
    return;
  }
  if (round_ == Round::Starts) {
    if (need == Need::Witness && plan_zoomed_witness()) return;
    std::optional<Attempt> start = starts_.next(need, !tried_.empty());
    if (start) return queue_.push_back(std::move(*start));
  } else if (round_ == Round::Given) {
    plan_given();
  } else if (round_ == Round::Likeliest) {
    plan_likeliest();
  } else if (!sites_.direct_start_can_mislead()) {
    if (round_ == Round::Rivals) plan_rivals(need);
    if (round_ == Round::Unfolding) plan_unfolding();
    if (round_ == Round::Persistence) plan_persistence();
  }
  round_ = static_cast<Round>(static_cast<int>(round_) + 1);
}

// Only the bright patch is in doubt, and random starts on the whole frame seldom solve it.
bool Policy::plan_zoomed_witness() {
  if (!latest_site_ || zoomed_witnesses_ == kZoomedWitnesses) return false;
  const auto [region, spot] = *latest_site_;
  if (!can_zoom(region, spot)) return false;
  Attempt& witness = add(Attempt::Start::Zooming, region, spot);
  witness.seed = ++zoomed_witnesses_;
  witness.persistent = true;
  return true;
}

void Policy::plan_given() {
  if (!given_.given.values) return;
  const Problem& problem = context_->problem;
  if (problem.reference.empty()) {
    if (!given_.given.wide_reference) given_.roles = sites_.roles_for(given_.region, given_.spot);
  } else if (const auto& layout = sites_.layout(); layout && !given_.given.wide_reference) {
    given_.given = with_reference(*context_, given_.given, *layout);
    given_.roles = layout->roles;
  }
  queue_.push_back(std::move(given_));
}

void Policy::plan_named_method() {
  plan_given();
  if (queue_.empty() && !context_->problem.reference.empty()) {
    queue_.push_back(starts_.from_reference(0, false));
  } else if (queue_.empty()) {
    add(Attempt::Start::Schwarz, sites_.whole(), sites_.whole_spots().front());
  }
  Attempt& attempt = queue_.front();
  const Method method = context_->options.method;
  attempt.refine = method == Method::TrustRegion;
  if (attempt.refine) return;
  const Index steps = context_->options.max_iterations.value_or(kNamedMethodSteps);
  attempt.approach = {method, steps, context_->problem.grid, false};
}

void Policy::plan_likeliest() {
  const Problem& problem = context_->problem;
  if (!problem.support_given) sites_.tight();
  if (sites_.direct_start_can_mislead()) return;
  // A loose box shows itself by an overlap: the search puts the spot as far in as it can.
  const bool may_be_loose =
      !problem.support_given ||
      overlap_of({problem.box, sites_.whole_spots().front()}).size.count() > 1;
  if (may_be_loose && sites_.tight()) {
    add_direct(sites_.tight().value_or(sites_.whole()), {sites_.tight_spots().front()});
  } else {
    add_direct(sites_.whole(), {sites_.whole_spots().front()});
  }
}

void Policy::plan_rivals(Need need) {
  add_direct(sites_.tight().value_or(sites_.whole()), sites_.rival_spots(need == Need::Rivals));
  if (sites_.tight()) add_direct(sites_.whole(), sites_.whole_spots());
}

void Policy::plan_unfolding() {
  const Region region = sites_.tight().value_or(sites_.whole());
  std::vector<Dims> spots{sites_.tight_spots().front()};
  const auto overlap = static_cast<double>(overlap_of({region.size, spots.front()}).size.count());
  if (overlap < kFoldedShare * static_cast<double>(region.size.count()) ||
      extended_axes(region.size) < 2 || !sites_.has_bright_element()) {
    return;
  }
  if (context_->options.winding.empty()) {
    for (const ScoredSpot& found : finder_->search(Lags::Cepstrum, region.size, kFoldedSpots)) {
      if (std::find(spots.begin(), spots.end(), found.spot) == spots.end())
        spots.push_back(found.spot);
    }
  }
  Index steps = kFirstUnfoldingSteps;
  for (Index round = 0; round < kUnfoldingRounds; ++round, steps *= kUnfoldingGrowth) {
    for (const Dims& spot : spots) {
      Attempt& attempt = add(Attempt::Start::Unfolding, region, spot);
      attempt.seed = seed_of(context_->options, static_cast<Index>(queue_.size()));
      attempt.approach.steps = std::min(steps, starts_.budget());
      attempt.persistent = true;
    }
  }
}

void Policy::plan_persistence() {
  const Region region = sites_.tight().value_or(sites_.whole());
  for (const Dims& spot : sites_.tight_spots()) {
    add(Attempt::Start::Unveiling, region, spot).persistent = true;
    if (noisy_) add(Attempt::Start::Schwarz, region, spot).persistent = true;
  }
}

void Policy::add_direct(const Region& region, const std::vector<Dims>& spots) {
  for (const Dims& spot : spots) {
    const auto same = [&](const Window& box) {
      return box.size == region.size && box.origin == spot;
    };
    if (std::any_of(tried_.begin(), tried_.end(), same)) continue;
    tried_.push_back({region.size, spot});
    if (can_zoom(region, spot)) add(Attempt::Start::Zooming, region, spot).persistent = true;
    add(Attempt::Start::Schwarz, region, spot);
  }
}

bool Policy::can_zoom(const Region& region, const Dims& spot) {
  return context_->problem.grid.count() >= kLeastZoomedPixels && sites_.spot_is_outshone() &&
         sites_.roles_for(region, spot).empty();
}

Attempt& Policy::add(Attempt::Start start, const Region& region, const Dims& spot) {
  Attempt& attempt = queue_.emplace_back(Attempt{start, region, spot});
  attempt.roles = sites_.roles_for(region, spot);
  return attempt;
}

}  // namespace fastphase
