#include "solver/methods/approach.hpp"

namespace fastphase {
namespace {

// Damping, and a lighter weight on A^2, about halved the steps that Gaussian objects took.
constexpr double kFeedback = 0.8;
constexpr double kSquareUnit = 2;
constexpr Index kRefreshInterval = 20;
// The gap wanders about 0.1 until the signs of A fall into place, and then drops to the noise.
constexpr double kClosedGap = 1e-3;

class UnfoldingRun final : public Approach {
 public:
  UnfoldingRun(const Context& context, const Estimate& layout, std::uint64_t seed, Index steps)
      : context_(&context),
        steps_(steps),
        fold_(context.backend.unfolding().begin(context.y, layout, seed)) {}

  [[nodiscard]] bool done() const override { return taken_ >= steps_ || fold_.gap < kClosedGap; }

  double step() override {
    Unfolding& unfolding = context_->backend.unfolding();
    if (++taken_ % kRefreshInterval == 0) fold_ = unfolding.refresh(context_->y, std::move(fold_));
    fold_ = unfolding.step(std::move(fold_), kFeedback, kSquareUnit);
    const Fit fit = context_->backend.model().evaluate(context_->y, fold_.estimate, {}, false);
    return relative_residual(fit, context_->y);
  }

  [[nodiscard]] const Estimate& estimate() const override { return fold_.estimate; }
  [[nodiscard]] const char* stage() const override { return "unfold"; }

 private:
  const Context* context_;
  Index steps_;
  Fold fold_;
  Index taken_ = 0;
};

}  // namespace

std::unique_ptr<Approach> make_unfolding(const Context& context, const Estimate& layout,
                                         std::uint64_t seed, Index steps) {
  return std::make_unique<UnfoldingRun>(context, layout, seed, steps);
}

}  // namespace fastphase
