#include <limits>

#include "solver/approach.hpp"

namespace fastphase {
namespace {

// Swings are the local mean of |y - level| / level, where level is the spot's own intensity.
constexpr double kFirstSwing = 0.3;
constexpr double kSwingGrowth = 1.6;
constexpr int kIterationsPerRim = 6;
constexpr double kNothingHidden = std::numeric_limits<double>::infinity();

class Unveiling final : public Approach {
 public:
  Unveiling(Backend& backend, const RefinementGoal& goal, const Poll& poll, const DataSummary& data)
      : backend_(&backend), goal_(goal), poll_(&poll), data_(data), rim_(backend, goal, poll) {}

  [[nodiscard]] bool done() const override { return hidden_ == 0; }

  double step() override {
    if (!rim_.done()) rim_.iterate();
    const double residual = relative_residual(rim_.fit(), data_);
    if (++iterations_ % kIterationsPerRim == 0 || rim_.done()) {
      iterations_ = 0;
      swing_ *= kSwingGrowth;
      hidden_ = backend_->veil().hide_above(swing_);
      if (hidden_ > 0) rim_ = TrustRegion(*backend_, goal_, *poll_);
    }
    return residual;
  }

  void finish() override { backend_->veil().hide_above(kNothingHidden); }
  [[nodiscard]] const char* stage() const override { return "unveil"; }

 private:
  Backend* backend_;
  RefinementGoal goal_;
  const Poll* poll_;
  DataSummary data_;
  TrustRegion rim_;
  double swing_ = kFirstSwing;
  Index hidden_ = 1;
  int iterations_ = 0;
};

}  // namespace

std::unique_ptr<Approach> make_unveiling(Backend& backend, RefinementGoal goal, const Poll& poll,
                                         const DataSummary& data, double spot_level) {
  backend.veil().survey(spot_level);
  const Index hidden = backend.veil().hide_above(kFirstSwing);
  if (hidden == 0 || 3 * hidden > data.measured) {
    backend.veil().hide_above(kNothingHidden);
    return nullptr;
  }
  backend.iterate().set_lone_spot(std::sqrt(spot_level));
  goal.well_posed = false;
  goal.most_cg_steps = 150;
  return std::make_unique<Unveiling>(backend, goal, poll, data);
}

}  // namespace fastphase
