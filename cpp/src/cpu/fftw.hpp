// Contiguous, out-of-place, single-thread FFTW plans.
#pragma once

#include <memory>

#include "core/complex.hpp"
#include "core/dims.hpp"

namespace fastphase::cpu {

constexpr int kForward = -1;
constexpr int kBackward = +1;

/// Plans are estimated, not measured: measuring takes seconds and changes the bits from run to run.
template <class Real>
class FftwPlan {
 public:
  FftwPlan(int sign, Index length);

  /// Both arrays are 64-byte aligned. The input is left as it was.
  void execute(const Complex<Real>* in, Complex<Real>* out) const;

 private:
  struct Destroy {
    void operator()(void* plan) const;
  };
  std::unique_ptr<void, Destroy> plan_;
};

const char* library_version();

}  // namespace fastphase::cpu
