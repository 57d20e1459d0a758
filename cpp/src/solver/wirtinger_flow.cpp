#include <algorithm>
#include <cmath>

#include "solver/approach.hpp"

namespace fastphase {
namespace {

constexpr Loss kPlainLoss{{0, 1}};

/// Gradient descent on the plain loss, with a step that grows to a cap and is halved whenever it
/// would raise the cost.
class WirtingerFlow final : public Approach {
 public:
  WirtingerFlow(Model& model, Index steps, const DataSummary& data)
      : model_(&model), steps_(steps), data_(data), fit_(model.evaluate(kPlainLoss, true, true)) {}

  [[nodiscard]] bool done() const override { return taken_ >= steps_; }

  double step() override {
    const double length = std::min(1 - std::exp(-static_cast<double>(++taken_) / 330), 0.4);
    model_->move(0, damping_ * length, true);
    const double before = fit_.cost;
    fit_ = model_->evaluate(kPlainLoss, true, true);
    if (!(fit_.cost <= before)) {
      model_->undo_move();
      damping_ /= 2;
      fit_ = model_->evaluate(kPlainLoss, true, true);
    }
    return relative_residual(fit_, data_);
  }

  void finish() override {}
  [[nodiscard]] const char* stage() const override { return "wirtinger"; }

 private:
  Model* model_;
  Index steps_;
  DataSummary data_;
  Fit fit_;
  Index taken_ = 0;
  double damping_ = 1;
};

}  // namespace

std::unique_ptr<Approach> make_wirtinger_flow(Backend& backend, Index steps,
                                              const DataSummary& data) {
  return std::make_unique<WirtingerFlow>(backend.model(), steps, data);
}

}  // namespace fastphase
