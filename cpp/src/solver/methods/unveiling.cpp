#include "solver/methods/approach.hpp"
#include "solver/methods/trust_region.hpp"

namespace fastphase {
namespace {

// Swings are the local mean of |y - level| / level, where level is the spot's own intensity.
constexpr double kFirstSwing = 0.3;
constexpr double kSwingGrowth = 1.6;
constexpr int kIterationsPerRim = 6;
// A rim is only a stage on the way, and what it hides makes CG slow.
constexpr Index kMostRimCgSteps = 150;
// With more than this share of y hidden, what is left does not fix even the outer parts.
constexpr double kMostHidden = 1.0 / 3;

class Unveiling final : public Approach {
 public:
  Unveiling(const Context& context, const Estimate& start, const RefinementGoal& goal,
            PixelMap swings, Observation veiled)
      : context_(&context),
        goal_(goal),
        swings_(std::move(swings)),
        rim_(context, std::move(veiled), start, goal) {}

  [[nodiscard]] bool done() const override { return unveiled_; }

  double step() override {
    if (!rim_.done()) rim_.iterate();
    if (++iterations_ % kIterationsPerRim == 0 || rim_.done()) take_in_next_rim();
    const Fit whole = context_->backend.model().evaluate(context_->y, estimate(), {}, false);
    return relative_residual(whole, context_->y);
  }

  [[nodiscard]] const Estimate& estimate() const override { return rim_.estimate(); }
  [[nodiscard]] const char* stage() const override { return "unveil"; }

 private:
  void take_in_next_rim() {
    iterations_ = 0;
    swing_ *= kSwingGrowth;
    Observation veiled = context_->backend.veil().hide_above(context_->y, swings_, swing_);
    unveiled_ = veiled.measured == context_->y.measured;
    if (!unveiled_) rim_ = TrustRegion(*context_, std::move(veiled), rim_.estimate(), goal_);
  }

  const Context* context_;
  RefinementGoal goal_;
  PixelMap swings_;
  TrustRegion rim_;
  double swing_ = kFirstSwing;
  bool unveiled_ = false;
  int iterations_ = 0;
};

}  // namespace

std::unique_ptr<Approach> make_unveiling(const Context& context, const Estimate& start,
                                         RefinementGoal goal, double spot_level) {
  Veil& veil = context.backend.veil();
  // A blur over a few pixels keeps the fringes of y out of the rims.
  Dims reach = start.box.size;
  for (int axis = 0; axis < reach.rank; ++axis) reach[axis] = 3 * (reach[axis] - 1) / 4;
  PixelMap swings = veil.survey(context.y, reach, spot_level);
  Observation veiled = veil.hide_above(context.y, swings, kFirstSwing);
  const auto hidden = static_cast<double>(context.y.measured - veiled.measured);
  if (hidden == 0 || hidden > kMostHidden * static_cast<double>(context.y.measured)) return nullptr;
  goal.well_posed = false;
  goal.most_cg_steps = kMostRimCgSteps;
  return std::make_unique<Unveiling>(context, start, goal, std::move(swings), std::move(veiled));
}

}  // namespace fastphase
