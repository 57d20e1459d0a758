#include <algorithm>
#include <cmath>

#include "solver/approach.hpp"

namespace fastphase {
namespace {

constexpr Index kClosingSteps = 20;
constexpr Index kShrinkInterval = 20;
constexpr double kAutocorrelationShare = 0.04;

class ProjectionRun final : public Approach {
 public:
  ProjectionRun(Projections& projections, const Attempt& attempt, const DataSummary& data)
      : projections_(&projections), attempt_(attempt) {
    projections.begin(attempt.field, attempt.seed);
    if (attempt.shrinkwrap) projections.shrink_support(0, kAutocorrelationShare);
    // Once the projections meet this closely, refinement is the faster way on.
    const double rest = std::min(data.mean_square - 1, 1.0);
    if (attempt.refine && !attempt.shrinkwrap) settled_gap_ = 1e-6 * rest;
  }

  [[nodiscard]] bool done() const override { return taken_ >= attempt_.steps; }

  double step() override {
    const double progress = static_cast<double>(++taken_) / static_cast<double>(attempt_.steps);
    const Index left = attempt_.steps - taken_;
    const bool closing = attempt_.refine && attempt_.averaged_steps == 0 && left < kClosingSteps;
    const double gap =
        projections_->step(closing ? Method::ErrorReduction : attempt_.method, attempt_.feedback);
    if (left < attempt_.averaged_steps) projections_->blend_into_object(1.0 / ++averaged_);
    if (gap < settled_gap_) attempt_.steps = taken_;
    if (attempt_.shrinkwrap && taken_ % kShrinkInterval == 0 && taken_ > kShrinkInterval) {
      // The last support is generous, so that refinement can find what is faint.
      projections_->shrink_support(3 - (2 * progress), progress < 0.9 ? 0.15 : 0.04);
    }
    // A change in amplitude is twice that in intensity.
    return 2 * std::sqrt(gap);
  }

  void finish() override {
    if (averaged_ == 0) projections_->blend_into_object(1);
  }

  [[nodiscard]] const char* stage() const override {
    if (attempt_.method == Method::ErrorReduction) return "er";
    return attempt_.method == Method::Hio ? "hio" : "raar";
  }

 private:
  Projections* projections_;
  Attempt attempt_;
  Index taken_ = 0;
  int averaged_ = 0;
  double settled_gap_ = 0;
};

}  // namespace

std::unique_ptr<Approach> make_projection_run(Backend& backend, const Attempt& attempt,
                                              const DataSummary& data) {
  return std::make_unique<ProjectionRun>(backend.projections(), attempt, data);
}

}  // namespace fastphase
