// A back end: all the kernels on one device, in one arithmetic.
#pragma once

#include <stdexcept>

#include "kernels/estimator.hpp"
#include "kernels/factory.hpp"
#include "kernels/iterate.hpp"
#include "kernels/measurement.hpp"
#include "kernels/model.hpp"
#include "kernels/noise_probe.hpp"
#include "kernels/objective.hpp"
#include "kernels/preconditioner.hpp"
#include "kernels/projections.hpp"
#include "kernels/veil.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class DeviceBackend final : public Backend {
 public:
  DeviceBackend(const Problem& problem, int device_argument) : space_(problem, device_argument) {}

  void enter(void* stream) override { space_.device.enter(stream); }
  void leave() noexcept override { space_.device.leave(); }

  Measurement& measurement() override { return measurement_; }
  NoiseProbe& noise_probe() override { return noise_probe_; }
  Veil& veil() override { return veil_; }
  Estimator& estimator() override { return estimator_; }
  Iterate& iterate() override { return iterate_; }
  Model& model() override { return model_; }
  Preconditioner& preconditioner() override { return preconditioner_; }
  Projections& projections() override { return projections_; }

  Objective& objective() override {
    if constexpr (std::is_same_v<Real, Fast>) {
      if (!objective_) objective_ = std::make_unique<ObjectiveKernels<Device, Real>>(space_);
    }
    if (!objective_) throw std::logic_error("mixed arithmetic has no objective");
    return *objective_;
  }

 private:
  Workspace<Device, Real, Fast> space_;
  Constraints<Device, Real, Fast> constraints_{space_};
  MeasurementKernels<Device, Real, Fast> measurement_{space_};
  NoiseProbeKernels<Device, Real, Fast> noise_probe_{space_};
  VeilKernels<Device, Real, Fast> veil_{space_};
  EstimatorKernels<Device, Real, Fast> estimator_{space_};
  IterateKernels<Device, Real, Fast> iterate_{space_, constraints_};
  ModelKernels<Device, Real, Fast> model_{space_, constraints_};
  PreconditionerKernels<Device, Real, Fast> preconditioner_{space_, constraints_};
  ProjectionKernels<Device, Real, Fast> projections_{space_, constraints_};
  std::unique_ptr<Objective> objective_;
};

template <class Device, class Real, class Fast>
std::unique_ptr<Backend> make_device_backend(const Problem& problem, int device_argument) {
  return std::make_unique<DeviceBackend<Device, Real, Fast>>(problem, device_argument);
}

}  // namespace fastphase::kernels
