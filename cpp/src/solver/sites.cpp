#include "solver/sites.hpp"

#include "solver/methods/audition.hpp"

namespace fastphase {
namespace {

// Energies of a lag, over the noise's.
constexpr double kAboveNoise = 3;
constexpr double kCliffOverNoise = 30;
// Speckle with no spot has a level of 0.56, and a spot of twice the rest's norm gives 0.8.
constexpr double kDominantLevel = 0.7;
// The variance of y over the energies of the spot and the rest is a little above 2 for a white
// rest.
constexpr double kOutshoneVariance = 4;
// A spot one element off adds about a tenth to a misfit that the model leaves.
constexpr double kBetterSpot = 0.9;

Dims nearest_corner(const Dims& box, Dims spot) {
  for (int axis = 0; axis < box.rank; ++axis) {
    spot[axis] = 2 * spot[axis] < box[axis] ? 0 : box[axis] - 1;
  }
  return spot;
}

}  // namespace

Sites::Sites(const Context& context, const NoiseModel& noise, SpotFinder& finder)
    : context_(&context), noise_(noise), finder_(&finder) {
  if (auto declared = declared_layout(context.problem))
    layout_ = std::make_shared<Draft>(std::move(*declared));
  const Shape& winding = context.options.winding;
  if (!winding.empty()) given_spot_ = context.problem.position_in_box(winding);
  if (!given_spot_ && !context.problem.reference.empty()) given_spot_ = hints().front();
}

Region Sites::whole() const {
  return {context_->problem.box, filled(context_->problem.box.rank, 0)};
}

// In a mask, a small separate part is the likeliest reference of all. Of each, its brightest
// element or the one nearest its middle; the brightest part first.
std::vector<Dims> Sites::hints() const {
  if (!layout_) return {};
  const Dims& box = layout_->box;
  Flags reference(layout_->roles.size());
  std::transform(layout_->roles.begin(), layout_->roles.end(), reference.begin(), is_reference);
  std::vector<std::pair<double, Index>> peaks;
  for (const Part& part : connected_parts(box, reference)) {
    const auto rank_of = [&](Index i) {
      const Dims off = box.unflatten(i) + box.unflatten(i) - part.first - part.last;
      Index distance2 = 0;
      for (const Index twice : off.values) distance2 += twice * twice;
      return std::pair(-std::abs(layout_->values[i]), distance2);
    };
    const Index peak = *std::min_element(part.elements.begin(), part.elements.end(),
                                         [&](Index a, Index b) { return rank_of(a) < rank_of(b); });
    peaks.emplace_back(rank_of(peak).first, peak);
  }
  std::sort(peaks.begin(), peaks.end());
  std::vector<Dims> spots;
  spots.reserve(peaks.size());
  for (const auto& peak : peaks) spots.push_back(box.unflatten(peak.second));
  return spots;
}

const std::vector<Dims>& Sites::whole_spots() {
  if (!whole_spots_.empty()) return whole_spots_;
  const Problem& problem = context_->problem;
  if (given_spot_) return whole_spots_ = {*given_spot_};
  if (!layout_ && !has_bright_element()) {
    return whole_spots_ = {finder_->search(Lags::Cepstrum, problem.box, 1).front().spot};
  }
  if (layout_) return whole_spots_ = hints();
  whole_spots_ = likeliest_spots(*context_, noise_, *finder_, problem.box);
  // With its far side dimmed, an object seems to leave room there, and so its spot to lie inside.
  const Dims corner = nearest_corner(problem.box, whole_spots_.front());
  if (problem.dims_far_lags() && problem.allows(corner) && corner != whole_spots_.front()) {
    whole_spots_.insert(whole_spots_.begin(), corner);
  }
  // On clean data the fit itself tells the two apart.
  if (noise_.noisy() && problem.mask.empty()) {
    const Dims on_side = finder_->pushed_to_side({problem.box, whole_spots_.front()});
    if (on_side != whole_spots_.front()) whole_spots_.insert(whole_spots_.begin(), on_side);
  }
  return whole_spots_;
}

const std::optional<Region>& Sites::tight() {
  if (!std::exchange(looked_for_tight_, true)) look_for_tight_region();
  return tight_;
}

const std::vector<Dims>& Sites::tight_spots() { return tight() ? tight_spots_ : whole_spots(); }

void Sites::look_for_tight_region() {
  const Problem& problem = context_->problem;
  const Dims& box = problem.box;
  if (!problem.mask.empty() || layout_ || extended_axes(box) < 2 || problem.dims_far_lags()) return;
  Dims size = finder_->tight_box(box, noise_.scale(), kAboveNoise);
  if (size == box) return;
  // Noise hides outer lags, which then only look empty. With no spot, the autocorrelation must end
  // in a cliff. With one, the cepstrum tells, and the hidden foot is taken to be as wide as the
  // slope.
  if (context_->has_gaps() || noise_.noisy()) {
    if (!direct_start_can_mislead() && !finder_->favors(size)) return;
    const Dims slope = size - finder_->tight_box(box, noise_.scale(), kCliffOverNoise);
    if (direct_start_can_mislead() && slope != filled(box.rank, 0)) return;
    for (int axis = 0; axis < box.rank; ++axis) {
      const Index with_foot = size[axis] + slope[axis];
      size[axis] = with_foot + slope[axis] < box[axis] ? with_foot : box[axis];
    }
    if (size == box) return;
  }

  Region region{size, whole().offset, false};
  tight_spots_ = likeliest_spots(*context_, noise_, *finder_, size);
  if (given_spot_) {
    const Dims room = box - size + filled(size.rank, 1);
    const Dims found = tight_spots_.front();
    const bool as_found = room.contains(*given_spot_ - found);
    const bool as_twin = room.contains(*given_spot_ - size.mirror(found));
    if (!as_found && !as_twin) return;
    tight_spots_ = {as_found ? found : size.mirror(found)};
    region.offset = *given_spot_ - tight_spots_.front();
    region.pinned = as_found != as_twin;
  }
  tight_ = region;
}

std::vector<Dims> Sites::rival_spots(bool only_better) {
  if (given_spot_ || extended_axes(context_->problem.box) < 2) return tight_spots();
  const Dims box = tight().value_or(whole()).size;
  std::vector<Dims> hinted = hints();
  for (const Dims& spot : tight_spots()) hinted.push_back(spot);
  hinted.push_back(finder_->search(Lags::Cepstrum, box, 2).back().spot);
  hinted.push_back(finder_->search(Lags::Autocorrelation, box, 1).front().spot);
  std::vector<Dims> spots;
  const std::vector<ScoredSpot> heard = audition(*context_, noise_, *finder_, box, hinted);
  const auto first = std::find_if(heard.begin(), heard.end(), [&](const ScoredSpot& rival) {
    return rival.spot == tight_spots().front();
  });
  for (const ScoredSpot& rival : heard) {
    if (only_better && first != heard.end() && rival.score > kBetterSpot * first->score) break;
    spots.push_back(rival.spot);
  }
  return spots;
}

std::shared_ptr<const Draft> Sites::layout_for(const Region& region, const Dims& spot) const {
  if (!layout_ || region.size != layout_->box) return {};
  const Flags& roles = layout_->roles;
  const bool wide = std::count_if(roles.begin(), roles.end(), is_reference) > 1;
  return wide && is_reference(roles[region.size.flatten(spot)]) ? layout_ : nullptr;
}

bool Sites::has_bright_element() {
  return finder_->spot_level(context_->problem.box) >=
         kDominantLevel * std::exp(-0.5 * noise_.scale());
}

// Where the spot is in doubt, its audition in the whole box would be wasted if a tighter one is
// found.
bool Sites::box_may_be_loose() {
  const Dims& box = context_->problem.box;
  if (!context_->problem.support_given) return true;
  if (!given_spot_ && !layout_ && !finder_->plain_spot(box)) return true;
  return overlap_of({box, whole_spots().front()}).size.count() > 1;
}

bool Sites::spot_is_outshone() {
  const double level = finder_->spot_level(context_->problem.box);
  const double variance = context_->y.mean_square - 1 - noise_.scale();
  return has_bright_element() && variance > kOutshoneVariance * level * (1 - level);
}

bool Sites::direct_start_can_mislead() {
  const Problem& problem = context_->problem;
  // The Schwarz transform would not keep to a profile that is held.
  if (std::count(problem.held.begin(), problem.held.end(), 1) > 0 &&
      layout_for(whole(), hints().front())) {
    return true;
  }
  const bool doubtful = noise_.noisy() || layout_ || (!problem.support_given && !tight_);
  return doubtful && extended_axes(problem.box) > 1 && !has_bright_element();
}

}  // namespace fastphase
