// The direct estimate: the Schwarz transform, and the search that precedes it.
#pragma once

#include "kernels/winding.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class EstimatorKernels final : public Estimator {
 public:
  explicit EstimatorKernels(Workspace<Device, Real, Fast>& space)
      : space_(space), lags_(space), search_(space, lags_) {}

  double compute_lags(Lags kind, const Dims& box, double floor) override {
    return lags_.compute(kind, box, floor);
  }
  double lag_energy(int axis, Index distance) override {
    return lags_.mean_energy_at(axis, distance);
  }
  void score_spots(const Dims& box) override { search_.score(box); }
  std::optional<Candidate> take_spot() override { return search_.take(); }
  double score_in_mask(const Dims& spot) override { return search_.score_in_mask(spot); }

  void schwarz_transform() override {
    const auto log_x = space_.vector(Vector::Step);
    apply_schwarz_mask(log_x);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    const Complex<Fast> level{static_cast<Fast>(1 - space_.pedestal), 0};
    space_.template transform<Fast>().apply(
        log_x, space_.box,
        [=] FP_KERNEL(Bin /*bin*/, Complex<Fast>& value) {
          store(value, inverse * (math::expm1(Complex<Fast>{value.re, value.im}) + level));
        },
        space_.x.get(), space_.box);
  }

  /// Keeps the cepstrum on the support, and half of it where the opposite lag lies there too.
  void apply_schwarz_mask(Ptr<Device, Complex<Fast>> out) {
    const Window box = space_.box;
    const Window stored = lags_.window();
    const auto lags = lags_.values();
    const bool masked = space_.masked;
    const auto mask = space_.mask.get();
    space_.device.for_each_row(box.size, [=] FP_KERNEL(Index row) {
      const Dims first = box.size.row_start(row);
      const LagRow lag(stored, first - box.origin);
      const MirroredRow opposite(box.size, box.origin, first);
      const Index start = row * box.size.last();
      return [=](Index j) {
        const bool inside = !masked || mask[start + j] != 0;
        const bool shared = opposite.holds(j) && (!masked || mask[opposite.start - j] != 0);
        const Fast weight = inside ? (shared ? Fast(0.5) : Fast(1)) : Fast(0);
        const Complex<Fast> value = lags[lag.start + (lag.step * j)];
        store(out[start + j], weight * (lag.step < 0 ? conj(value) : value));
      };
    });
  }

 private:
  Workspace<Device, Real, Fast>& space_;
  LagArray<Device, Real, Fast> lags_;
  SpotSearch<Device, Real, Fast> search_;
};

}  // namespace fastphase::kernels
