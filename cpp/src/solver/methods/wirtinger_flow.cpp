#include "solver/methods/approach.hpp"

namespace fastphase {
namespace {

constexpr Loss kPlainLoss{{0, 1}};
// The schedule of Candes, Li and Soltanolkotabi (2015).
constexpr double kRampSteps = 330;
constexpr double kLongestStep = 0.4;

/// Gradient descent on the plain loss, with a step that grows to a cap and is halved whenever it
/// would raise the cost.
class WirtingerFlow final : public Approach {
 public:
  WirtingerFlow(const Context& context, const Estimate& start, Index steps)
      : context_(&context), steps_(steps), model_(linearize(start)) {}

  [[nodiscard]] bool done() const override { return taken_ >= steps_; }

  double step() override {
    const double length =
        std::min(1 - std::exp(-static_cast<double>(++taken_) / kRampSteps), kLongestStep);
    Linearization trial = linearize(
        context_->backend.model().move(model_.at, damping_ * length, model_.descent, {}).to);
    if (trial.fit.cost <= model_.fit.cost) {
      model_ = std::move(trial);
    } else {
      damping_ /= 2;
    }
    return relative_residual(model_.fit, context_->y);
  }

  [[nodiscard]] const Estimate& estimate() const override { return model_.at; }
  [[nodiscard]] const char* stage() const override { return "wirtinger"; }

 private:
  [[nodiscard]] Linearization linearize(const Estimate& x) const {
    return context_->backend.model().linearize(context_->y, x, kPlainLoss, true);
  }

  const Context* context_;
  Index steps_;
  Linearization model_;
  Index taken_ = 0;
  double damping_ = 1;
};

}  // namespace

std::unique_ptr<Approach> make_wirtinger_flow(const Context& context, const Estimate& start,
                                              Index steps) {
  return std::make_unique<WirtingerFlow>(context, start, steps);
}

}  // namespace fastphase
