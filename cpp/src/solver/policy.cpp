#include "solver/policy.hpp"

#include <algorithm>

namespace fastphase {
namespace {

constexpr Index kNamedMethodSteps = 1000;
// On a smaller frame the direct estimate is tried before zooming, since it fails cheaply.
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

Policy::Policy(const Context& context, const NoiseModel& noise, SpotFinder& finder, Attempt given,
               const std::function<const Setting&()>& setting)
    : context_(&context),
      noisy_(noise.noisy()),
      finder_(&finder),
      given_(std::move(given)),
      sites_(context, noise, finder),
      starts_(context, noise, sites_) {
  const Problem& problem = context.problem;
  const bool guided =
      given_.given.values || !context.options.winding.empty() || !problem.reference.empty();
  const bool solid = problem.box.rank > 1 && extended_axes(problem.box) == problem.box.rank;
  signs_.open = context.options.method == Method::Auto && !guided && solid;
  signs_.centered = !problem.options.center.empty();
  signs_.bright_element = signs_.open && sites_.has_bright_element();
  signs_.marked_reference = sites_.layout() != nullptr;
  signs_.support_given = problem.support_given;
  signs_.exact_box =
      !noisy_ && !context.has_gaps() && !problem.is_blurred() && problem.mask.empty();
  signs_.periodic = [setting] { return setting().periodic; };
  signs_.fills = [setting] { return setting().fills; };
  signs_.loose = [setting] { return setting().loose; };
}

// Most frames end at the likeliest spot, and never pay for the signs that later rounds need.
std::optional<Round> Policy::next_round(Need need) {
  if (rounds_.empty() && !knows_all_rounds_ && context_->options.method == Method::Auto) {
    if (!std::exchange(began_, true) && !searches_first(signs_)) return Round::Likeliest;
    knows_all_rounds_ = true;
    const std::vector<Round> later = later_rounds(signs_, context_->options.effort);
    rounds_.assign(later.begin(), later.end());
  }
  if (rounds_.empty() || (need == Need::Rivals && rounds_.front() > Round::Rivals))
    return std::nullopt;
  const Round round = rounds_.front();
  rounds_.pop_front();
  return round;
}

std::optional<Attempt> Policy::next(Need need) {
  if (need == Need::Nothing) return std::nullopt;
  const bool independent = need == Need::Witness || need == Need::RandomRest;
  if (independent) queue_.clear();
  while (queue_.empty()) {
    const std::optional<Round> round = next_round(need);
    if (!round) break;
    if (!independent || *round >= Round::Starts) plan(*round, need);
  }
  if (queue_.empty()) return std::nullopt;
  Attempt attempt = std::move(queue_.front());
  queue_.pop_front();
  if (attempt.is_direct() || attempt.start == Attempt::Start::Given)
    latest_site_ = {attempt.region, attempt.spot};
  return attempt;
}

void Policy::plan(Round round, Need need) {
  if (context_->options.method != Method::Auto) return plan_named_method();
  if (round == Round::Search) return queue_.push_back({Attempt::Start::Search, sites_.whole(), {}});
  if (round == Round::Given) return plan_given();
  if (round == Round::Likeliest) return plan_likeliest();
  if (round == Round::Starts) {
    if (!(need == Need::Witness && plan_zoomed_witness())) {
      std::optional<Attempt> start = starts_.next(need, !tried_.empty());
      if (!start) return;
      queue_.push_back(std::move(*start));
    }
    return rounds_.push_front(Round::Starts);
  }
  if (sites_.direct_start_can_mislead()) return;
  if (round == Round::Rivals) plan_rivals(need);
  if (round == Round::Unfolding) plan_unfolding();
  if (round == Round::Persistence) plan_persistence();
}

// Only the bright patch is in doubt, and random starts on the whole frame seldom solve it.
bool Policy::plan_zoomed_witness() {
  if (!latest_site_ || zoomed_witnesses_ == kZoomedWitnesses) return false;
  const auto [region, spot] = *latest_site_;
  if (!can_zoom(region, spot)) return false;
  ++zoomed_witnesses_;
  add_zoom(region, spot, ++zooms_);
  return true;
}

void Policy::plan_given() {
  if (!given_.given.values) return;
  if (!given_.given.wide_reference) {
    given_.layout = context_->problem.reference.empty()
                        ? sites_.layout_for(given_.region, given_.spot)
                        : sites_.layout();
  }
  queue_.push_back(std::move(given_));
}

void Policy::plan_named_method() {
  plan_given();
  if (queue_.empty() && !context_->problem.reference.empty()) {
    queue_.push_back(starts_.from_reference(0));
  } else if (queue_.empty()) {
    add(Attempt::Start::Schwarz, sites_.whole(), sites_.whole_spots().front());
  }
  Attempt& attempt = queue_.front();
  const Method method = context_->options.method;
  attempt.refine = method == Method::TrustRegion;
  if (attempt.refine) return;
  if (attempt.start == Attempt::Start::Given && attempt.layout)
    attempt.given = with_reference(*context_, attempt.given, *attempt.layout);
  const Index steps = context_->options.max_iterations.value_or(kNamedMethodSteps);
  attempt.approach = {method, steps, context_->problem.grid, false};
}

void Policy::plan_likeliest() {
  if (!context_->problem.support_given) sites_.tight();
  if (sites_.direct_start_can_mislead()) return;
  if (sites_.box_may_be_loose() && sites_.tight()) {
    add_direct(sites_.tight().value_or(sites_.whole()), {sites_.tight_spots().front()});
  } else {
    add_direct(sites_.whole(), {sites_.whole_spots().front()});
  }
}

void Policy::plan_rivals(Need need) {
  // On clean data the likeliest spot is seldom wrong, and its patch may have been.
  if (!noisy_ && need == Need::Anything) plan_zoomed_witness();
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
    if (sites_.spot_is_outshone()) add_zoom(region, spot, ++zooms_);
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
    if (can_zoom(region, spot)) add_zoom(region, spot, 0);
    add(Attempt::Start::Schwarz, region, spot);
  }
}

bool Policy::can_zoom(const Region& region, const Dims& spot) {
  return context_->problem.grid.count() >= kLeastZoomedPixels && sites_.spot_is_outshone() &&
         !sites_.layout_for(region, spot);
}

void Policy::add_zoom(const Region& region, const Dims& spot, std::uint64_t seed) {
  Attempt& attempt = add(Attempt::Start::Zooming, region, spot);
  attempt.seed = seed;
  attempt.persistent = true;
}

Attempt& Policy::add(Attempt::Start start, const Region& region, const Dims& spot) {
  Attempt& attempt = queue_.emplace_back(Attempt{start, region, spot});
  attempt.layout = sites_.layout_for(region, spot);
  return attempt;
}

}  // namespace fastphase
