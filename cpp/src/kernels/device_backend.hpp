// A back end: all the kernels on one device, in one arithmetic.
#pragma once

#include <stdexcept>

#include "kernels/algebra.hpp"
#include "kernels/estimates.hpp"
#include "kernels/estimator.hpp"
#include "kernels/factory.hpp"
#include "kernels/inspector.hpp"
#include "kernels/measurement.hpp"
#include "kernels/model.hpp"
#include "kernels/noise_probe.hpp"
#include "kernels/objective.hpp"
#include "kernels/preconditioner.hpp"
#include "kernels/projections.hpp"
#include "kernels/unfolding.hpp"
#include "kernels/veil.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class DeviceBackend final : public Backend {
 public:
  DeviceBackend(const Problem& problem, int device_argument) : space_(problem, device_argument) {}

  void enter(void* stream) override { space_.device.enter(stream); }
  void leave() noexcept override { space_.device.leave(); }
  [[nodiscard]] Index transforms() const override { return space_.passes; }
  void release_spare() override {
    space_.pool.release_spare();
    space_.device.release_scratch();
  }

  Measurement& measurement() override { return measurement_; }
  NoiseProbe& noise_probe() override { return noise_probe_; }
  Veil& veil() override { return veil_; }
  Estimator& estimator() override { return estimator_; }
  Inspector& inspector() override { return inspector_; }
  Estimates& estimates() override { return estimates_; }
  Algebra& algebra() override { return algebra_; }
  Model& model() override { return model_; }
  Preconditioner& preconditioner() override { return preconditioner_; }
  Projections& projections() override { return projections_; }
  Unfolding& unfolding() override { return unfolding_; }

  std::unique_ptr<Objective> make_objective(const Observation& y,
                                            const ObjectiveOptions& options) override {
    std::unique_ptr<Objective> objective;
    if constexpr (std::is_same_v<Real, Fast>) {
      objective = std::make_unique<ObjectiveKernels<Device, Real>>(space_, y, options);
    }
    if (!objective) throw std::logic_error("mixed arithmetic has no objective");
    return objective;
  }

 private:
  Workspace<Device, Real, Fast> space_;
  Constraints<Device, Real, Fast> constraints_{space_};
  BlurKernels<Device, Real, Fast> blur_{space_};
  MeasurementKernels<Device, Real, Fast> measurement_{space_};
  NoiseProbeKernels<Device, Real, Fast> noise_probe_{space_, blur_};
  VeilKernels<Device, Real, Fast> veil_{space_};
  EstimatorKernels<Device, Real, Fast> estimator_{space_};
  InspectorKernels<Device, Real, Fast> inspector_{space_, constraints_, blur_};
  EstimateKernels<Device, Real, Fast> estimates_{space_, constraints_};
  AlgebraKernels<Device, Real, Fast> algebra_{space_};
  ModelKernels<Device, Real, Fast> model_{space_, constraints_, blur_, algebra_};
  PreconditionerKernels<Device, Real, Fast> preconditioner_{space_, constraints_};
  ProjectionKernels<Device, Real, Fast> projections_{space_, constraints_, blur_};
  UnfoldingKernels<Device, Real, Fast> unfolding_{space_};
};

template <class Device, class Real, class Fast>
std::unique_ptr<Backend> make_device_backend(const Problem& problem, int device_argument) {
  return std::make_unique<DeviceBackend<Device, Real, Fast>>(problem, device_argument);
}

}  // namespace fastphase::kernels
