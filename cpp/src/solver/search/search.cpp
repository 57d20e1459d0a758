#include "solver/search/search.hpp"

#include "core/math.hpp"
#include "rasters/fringes.hpp"
#include "rasters/statistics.hpp"
#include "solver/references/layout.hpp"
#include "solver/starts.hpp"

namespace fastphase {
namespace {

// A support is loose if it is this many times the estimated extent along some axis.
constexpr double kLoose = 1.4;
constexpr double kFilling = 0.85;
// The field is this many times the object's extent, which leaves room for a faint reference that
// the fringes do not show. Binning by less than the next factor is not worth its blur, nor is
// binning a field that is as cheap as the last two.
constexpr double kFieldPerExtent = 4;
constexpr double kLeastBinning = 1.3;
constexpr double kCheapSide = 256;
constexpr double kCheapSolidSide = 48;

// A round is so many steps, and then a new support.
constexpr Index kRoundSteps = 15;
// Each level gets about this many rounds times pixels, within these bounds.
constexpr double kLevelWork = 20 * 144 * 144;
constexpr double kMostRounds = 30;
constexpr double kMostLaterRounds = 20;
constexpr double kFewestRounds = 2;
constexpr Index kStarts = 4;
// Levels with more pixels than this keep two starts, or the caller's while they have the next.
constexpr Index kManyStartsPixels = 128 * 128;
constexpr Index kCallersStartsPixels = Index{1} << 22U;
constexpr std::size_t kMostFinished = 6;
// A start whose score is within this factor of the best may be chosen, if another is this near it.
constexpr double kLittleWorse = 1.5;
constexpr double kConfirmed = 0.3;
// The factor grows with the root of how much smaller its support is, by this much at most.
constexpr double kMostParsimony = 2;
// A slit can smear into its sample, which doubles the support and fits a small level three times
// better than the truth does.
constexpr double kMuchTighter = 0.7;
constexpr double kNotFarBehind = 3.5;
// HIO leaves a minimum more easily than RAAR, but on large grids it does not settle.
constexpr double kHioBeta = 0.9;
constexpr std::size_t kHioLevels = 2;
constexpr Pass kCooling{Method::Raar, 0.85, 15};
constexpr Pass kDescent{Method::ErrorReduction, 0.9, 10};
// On the top level, smoothing is this much weaker, since its bias stays.
constexpr double kTopSmoothing = 0.5;
constexpr int kMostTrims = 3;
// A part that is added must leave at most this share of the score; a ghost of the ringing does not.
constexpr double kRealPart = 0.85;
// The other model of a pixel is taken if it leaves at most this share of the mismatch.
constexpr double kBetterModel = 0.93;

Dims field_for(const Problem& problem, const Setting& setting) {
  Dims field = problem.grid;
  const double cheap = field.rank > 2 ? kCheapSolidSide : kCheapSide;
  for (int axis = 0; axis < field.rank; ++axis) {
    const auto box = static_cast<double>(problem.box[axis]);
    const double extent = setting.loose ? std::min(setting.extent[axis], box) : box;
    const Index needed = level_length(std::max(kFieldPerExtent * extent, cheap));
    if (kLeastBinning * static_cast<double>(needed) <= static_cast<double>(field[axis]))
      field[axis] = needed;
  }
  return field;
}

Pattern pattern_of(const Context& context) {
  const Problem& problem = context.problem;
  Dims place = problem.center;
  for (int axis = 0; axis < place.rank; ++axis) {
    // A centre near an end means that the frame has been rolled.
    constexpr Index kEndShare = 8;
    const Index length = problem.grid[axis];
    if (kEndShare * std::min(place[axis], length - place[axis]) < length) place[axis] = length / 2;
  }
  return pattern_about(*context.worker, context.backend.measurement().picture(context.y),
                       problem.center, place);
}

}  // namespace

Setting::Setting(const Context& context)
    : pattern(pattern_of(context)),
      periodic(
          edges_join(*context.worker, pattern).value_or(context.problem.options.center.empty())),
      extent(object_extent(*context.worker, pattern.y)) {
  const Problem& problem = context.problem;
  for (int axis = 0; axis < problem.box.rank; ++axis) {
    loose = loose || static_cast<double>(problem.box[axis]) > kLoose * extent[axis];
    fills = fills && extent[axis] > kFilling * static_cast<double>(problem.box[axis]);
  }
  loose = !problem.support_given || (loose && !declared_layout(problem));
}

Search::Search(const Context& context, const Setting& setting)
    : context_(&context),
      worker_(context.worker.get()),
      setting_(&setting),
      mean_(context.y.mean),
      layout_(declared_layout(context.problem)),
      confined_(!setting.loose),
      pyramid_(context, setting.pattern, field_for(context.problem, setting), setting.periodic),
      pixel_area_(!setting.periodic && !context.problem.is_blurred()),
      ensemble_(*worker_, pyramid_) {
  pyramid_.set_pixel_area(pixel_area_);
}

Search::Recipe Search::recipe_for(Index campaign) const {
  // Each wins on frames that the others lose, and they are in the order of their cost.
  constexpr std::array<Recipe, 4> kRecipes{{{0, 1, 0.05, 0.33, 0.94, true},
                                            {0, 1.5, 0.06, 0.22, 0.96, false},
                                            {0, 1.5, 0.04, 0.5, 0.94, true},
                                            {1, 2.5, 0.02, 0.35, 0.97, false}}};
  // A mask that marks a reference needs no small levels, until that has failed.
  constexpr Recipe kGuided{2, 0.3, 0.05, 0.25, 0.93, true};
  const auto turn = static_cast<std::size_t>(layout_ ? std::max<Index>(campaign - 1, 0) : campaign);
  const std::size_t laps = turn / kRecipes.size();
  Recipe recipe = layout_ && campaign == 0 ? kGuided : kRecipes.at(turn % kRecipes.size());
  recipe.first_level = std::min(recipe.first_level, pyramid_.grids().size() - 1);
  recipe.length *= static_cast<double>(1 + laps);
  return recipe;
}

Index Search::starts_on(std::size_t level) const {
  const Index pixels = pyramid_.grids()[level].count();
  if (const auto wanted = context_->options.starts) {
    return level == recipe_.first_level
               ? *wanted
               : std::min(*wanted, std::max<Index>(kCallersStartsPixels / pixels, 2));
  }
  return level == recipe_.first_level || pixels <= kManyStartsPixels ? kStarts : 2;
}

Index Search::rounds() const {
  const double share = kLevelWork / static_cast<double>(grid().count());
  const double usual = level_ == 0 ? kMostRounds : std::min(share, kMostLaterRounds);
  return std::lround(std::max(recipe_.length * usual, kFewestRounds));
}

void Search::begin_campaign() {
  recipe_ = recipe_for(++campaign_);
  level_ = recipe_.first_level;
  steps_ = 0;
  starts_.assign(starts_on(level_), {});
  enter_level();
  draw_starts();
}

void Search::enter_level() {
  ensemble_.move_to(level_, starts_);
  round_ = 0;
  if (!confined_) return;
  const Problem& problem = context_->problem;
  const auto on_level = [&](const Flags& set) {
    return pyramid_.onto_level(uploaded(*worker_, problem.box, set),
                               pyramid_.box_start(problem.box), grid());
  };
  allowed_ = on_level(problem.mask.empty() ? Flags(problem.box.count(), 1) : problem.mask);
  Flags small(problem.box.count());
  if (layout_)
    std::transform(layout_->roles.begin(), layout_->roles.end(), small.begin(), is_reference);
  reference_ = on_level(small);
  for (Start& start : starts_) start.support = allowed_;
}

// Beside a marked reference, some starts put half the amplitude in its middle.
void Search::draw_starts() {
  const Level& level = ensemble_.level();
  const Set outline =
      confined_ ? allowed_
                : first_outline(*worker_,
                                to_object(*worker_, wave_of(*worker_, level.target.amplitudes)));
  const Wave lit = layout_ ? lit_middles(*worker_, reference_) : Wave{};
  const auto height = static_cast<float>(std::sqrt(level.light / count_of(*worker_, outline)));
  const auto count = static_cast<Index>(starts_.size());
  ensemble_.side_by_side(count, [&](Index number, Worker& worker) {
    Start& start = starts_[number];
    const bool is_lit = layout_ && number % 4 < 2;
    const float rest = is_lit ? (number == 0 && campaign_ == 0 ? 0 : 0.5F * height) : height;
    const float flat = layout_ && number % 4 == 2 ? height : 0;
    start.campaign = campaign_;
    start.support = outline;
    start.camera.blur = context_->problem.first_blur();
    start.level = layout_ ? 0 : height;
    start.field = random_object(worker, outline, rest, flat,
                                seed_of(context_->options, (campaign_ * count) + number));
    if (!is_lit) return;
    start.field =
        combined(worker, {1, 0}, start.field, static_cast<float>(0.5 * std::sqrt(level.light)),
                 kept_within(worker, lit, outline));
  });
}

void Search::recenter(Worker& worker, Start& start) const {
  const Dims shift = shift_to_middle(worker, start.support);
  bool far = false;
  double turns = 0;
  for (int axis = 0; axis < shift.rank; ++axis) {
    constexpr Index kShareOfField = 16;
    far = far || kShareOfField * std::abs(shift[axis]) > grid()[axis];
    turns += context_->problem.center_fraction[axis] / pyramid_.pattern().binning[axis] *
             static_cast<double>(shift[axis]) / static_cast<double>(grid()[axis]);
  }
  if (!far) return;
  start.support = rolled(worker, start.support, shift);
  // A real object stays real under the ramp of a centre between pixels.
  start.field = scaled(worker, rolled(worker, start.field, shift),
                       cast<float>(math::phasor(2 * math::kPi * turns)));
}

void Search::advance(Worker& worker, Start& start) const {
  const bool first = level_ == recipe_.first_level;
  const bool hot = first || (!at_top() && level_ < kHioLevels);
  const double smoothing =
      recipe_.smoothing * start.level * (at_top() && !first ? kTopSmoothing : 1);
  Wave projected = ensemble_.run(
      worker, start,
      {hot ? Method::Hio : Method::Raar, hot ? kHioBeta : recipe_.heat, kRoundSteps, smoothing});
  if (confined_ && round_ == 0) {
    start.level = level_of(worker, projected, start.support);
  } else {
    const double progress = static_cast<double>(round_) / static_cast<double>(rounds());
    const Outline outline =
        shrinkwrap(worker, projected, start.support, first && !confined_ ? 2 - progress : 1,
                   recipe_.share, recipe_.keeps_small_parts);
    start.support =
        confined_ ? bounded(worker, outline.support, allowed_, reference_) : outline.support;
    start.level = outline.level;
  }
  if (round_ + 1 == rounds())
    start.field = kept_within(worker, std::move(projected), start.support);
  if (!confined_) recenter(worker, start);
}

Wave Search::cool(Worker& worker, Start& start, Index steps) const {
  const double smoothing = recipe_.smoothing * start.level * (at_top() ? kTopSmoothing : 1);
  const Pass cooling{kCooling.method, kCooling.feedback, steps, smoothing};
  start.field = kept_within(worker, ensemble_.run(worker, start, cooling), start.support);
  return descend(worker, start);
}

void Search::settle(Worker& worker, Start& start) const {
  Wave projected = cool(worker, start, kCooling.steps);
  for (int parts = 0; !confined_ && parts < kMostTrims; ++parts) {
    const Set part = stray_part(worker, std::exchange(projected, {}), start.support);
    if (part.empty()) break;
    Start other = start;
    other.support = bounded(worker, start.support, {}, part);
    // The object may be half its twin, which only the part tells from it.
    if (!at_top())
      other.field = kept_within(
          worker,
          ensemble_.run(worker, other,
                        {Method::Hio, kHioBeta, 2 * kRoundSteps, recipe_.smoothing * start.level}),
          other.support);
    projected = cool(worker, other, (at_top() ? 2 : 1) * kCooling.steps);
    if (!(other.score < kRealPart * start.score)) break;
    start = std::move(other);
  }
  if (!at_top() || !setting_->periodic) return;
  // On the camera's own grid an edge can be sharp. An empty rim lets the object shift and defocus,
  // and a dark element that is left out keeps it from fitting.
  for (const bool grows : {false, true}) {
    for (int ring = 0; ring < kMostTrims && !(grows && start.leftovers.missed.empty()); ++ring) {
      Start other = start;
      other.support =
          grows ? bounded(worker, bounded(worker, start.support, {}, start.leftovers.missed),
                          allowed_, {})
                : trimmed(worker, start.support, start.field, start.level);
      other.field = kept_within(worker, start.field, other.support);
      descend(worker, other);
      if (!fits_better(other, start)) break;
      start = std::move(other);
    }
  }
}

Wave Search::descend(Worker& worker, Start& start) const {
  Pass descent = kDescent;
  if (at_top()) descent.steps *= 2;
  if (context_->fits_camera()) descent.steps *= 4;
  Wave projected = ensemble_.run(worker, start, descent);
  if (at_top()) start.leftovers = weigh_leftovers(worker, projected, start.support);
  ensemble_.score(worker, start);
  return projected;
}

void Search::count(Index steps) {
  steps_ += steps * static_cast<Index>(starts_.size());
  work_ += static_cast<double>(steps * static_cast<Index>(starts_.size()) * grid().count());
}

Progress Search::step() {
  const auto running = static_cast<Index>(starts_.size());
  const bool settles = round_ == rounds();
  const char* stage =
      at_top() && (settles || level_ > recipe_.first_level) ? "sharpen" : "shrinkwrap";
  ensemble_.side_by_side(running, [&](Index i, Worker& worker) {
    settles ? settle(worker, starts_[i]) : advance(worker, starts_[i]);
  });
  count(settles ? kCooling.steps + kDescent.steps : kRoundSteps);
  ++round_;
  if (settles) leave_level();
  Evidence so_far;
  if (consensus_) so_far.spread = consensus_->spread;
  return {0, residual_, stage, running, so_far.agreement()};
}

// A simulation may have no area to its pixels, and a cropped one still has a seam.
void Search::choose_pixel_model() {
  if (std::exchange(pixel_model_chosen_, true) || context_->problem.is_blurred()) return;
  // Undoing the area also raises the noise, so here it is put into the model instead.
  if (pixel_area_) pyramid_.set_pixel_area(false);
  ensemble_.aim(level_);
  std::array<Target, 2> targets{ensemble_.level().target, ensemble_.level().target};
  targets[1].lag_angles = pyramid_.lag_angles(grid());
  targets[1].pixel_blur = true;
  std::array<double, 2> mismatches{};
  ensemble_.side_by_side(2, [&](Index model, Worker& worker) {
    const Start& start = starts_.front();
    Camera camera = start.camera;
    const Iterate end = project(worker, targets.at(model), start.field, start.support,
                                {kDescent.method, kDescent.feedback, kDescent.steps}, camera);
    mismatches.at(model) = measure(worker, targets.at(model), end.field, camera).amplitudes;
  });
  if (mismatches.at(pixel_area_ ? 0 : 1) < kBetterModel * mismatches.at(pixel_area_ ? 1 : 0))
    pixel_area_ = !pixel_area_;
  if (pixel_area_) pyramid_.set_pixel_area(true);
}

// Starts in a loose support fit best and agree least, so one that fits a little worse is chosen if
// it is better confirmed.
void Search::weigh_finished() {
  const Index confirmed = consensus_ ? finished_[chosen_].campaign : campaign_;
  for (Start& start : starts_) ensemble_.finish(start);
  std::move(starts_.begin(), starts_.end(), std::back_inserter(finished_));
  starts_.clear();
  std::stable_sort(finished_.begin(), finished_.end(), fits_better);
  const auto matters = [&](const Start& start) {
    return start.campaign == campaign_ || start.campaign == confirmed;
  };
  for (auto i = static_cast<Index>(finished_.size()) - 1; i > 0 && finished_.size() > kMostFinished;
       --i) {
    if (!matters(finished_[i])) finished_.erase(finished_.begin() + i);
  }
  const Start& best = finished_.front();
  consensus_ = ensemble_.compare(finished_, chosen_ = 0);
  for (const Index campaign : {campaign_, confirmed}) {
    const auto rival = std::find_if(finished_.begin(), finished_.end(),
                                    [&](const Start& start) { return start.campaign == campaign; });
    const double parsimony =
        std::clamp(std::sqrt(best.area / rival->area), 1 / kMostParsimony, kMostParsimony);
    if (consensus_->spread < kConfirmed || rival->campaign == best.campaign ||
        !(rival->score < kLittleWorse * parsimony * best.score))
      continue;
    Consensus consensus = ensemble_.compare(finished_, rival - finished_.begin());
    if (!(consensus.spread < kConfirmed)) continue;
    consensus_ = std::move(consensus);
    chosen_ = rival - finished_.begin();
  }
}

void Search::leave_level() {
  std::stable_sort(starts_.begin(), starts_.end(), fits_better);
  residual_ = std::sqrt(starts_.front().mismatch.intensities / ensemble_.level().squares);
  if (at_top()) return weigh_finished();
  if (level_ + 2 == pyramid_.grids().size() || grid().count() > kManyStartsPixels)
    choose_pixel_model();
  // A small level favours loose supports, so the last place goes to a much tighter one if that is
  // not far behind.
  const auto kept = std::min<Index>(starts_on(++level_), static_cast<Index>(starts_.size()));
  for (auto other = starts_.begin() + kept; kept > 1 && other != starts_.end(); ++other) {
    if (other->area < kMuchTighter * std::min(starts_[0].area, starts_[kept - 1].area) &&
        other->score < kNotFarBehind * starts_[0].score)
      std::swap(*other, starts_[kept - 1]);
  }
  starts_.resize(kept);
  enter_level();
}

Finding Search::conclude() {
  std::vector<Start> unfinished = std::exchange(starts_, {});
  if (finished_.empty()) {
    unfinished.resize(1);
    Start& start = unfinished.front();
    start.field = kept_within(*worker_, start.field, start.support);
    ensemble_.score(*worker_, start);
    ensemble_.finish(start);
    consensus_ = ensemble_.compare(unfinished, 0);
  }
  if (!consensus_) throw std::logic_error("the search has compared no starts");
  Finding found = finding_of(*context_, pyramid_, ensemble_.level(),
                             (finished_.empty() ? unfinished : finished_)[chosen_], *consensus_,
                             {mean_, confined_, layout_.has_value(), !finished_.empty()});
  consensus_->spectrum = {};
  return found;
}

}  // namespace fastphase
