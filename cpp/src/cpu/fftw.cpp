#include "cpu/fftw.hpp"

#include <pthread.h>

#include <mutex>
#include <stdexcept>
#include <string>

#include "core/math.hpp"
#include "cpu/buffer.hpp"

// The few entry points we use are declared here, since a private copy of FFTW comes with no header
// and under another prefix (cmake/private_fftw.py).
#ifndef FASTPHASE_FFTW_PREFIX
#define FASTPHASE_FFTW_PREFIX fftw
#endif
#define FP_PASTE(prefix, name) prefix##name
#define FP_JOIN(prefix, name) FP_PASTE(prefix, name)
#define FFTW(name) FP_JOIN(FASTPHASE_FFTW_PREFIX, name)

extern "C" {
void* FFTW(_plan_dft_1d)(int, void*, void*, int, unsigned);
void* FFTW(f_plan_dft_1d)(int, void*, void*, int, unsigned);
void FFTW(_execute_dft)(void*, const void*, void*);
void FFTW(f_execute_dft)(void*, const void*, void*);
void FFTW(_destroy_plan)(void*);
void FFTW(f_destroy_plan)(void*);
extern const char FFTW(_version)[];  // NOLINT(modernize-avoid-c-arrays)
}

namespace fastphase::cpu {
namespace {

constexpr unsigned kPreserveInput = 1U << 4U;
constexpr unsigned kEstimate = 1U << 6U;

// Only FFTW's execute is thread-safe. The lock is held across fork(), so that a child never
// inherits a planner in mid-update.
std::mutex& planner_mutex() {
  static std::mutex mutex;
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); }, [] { mutex.unlock(); });
  return mutex;
}

}  // namespace

template <class Real>
FftwPlan<Real>::FftwPlan(int sign, Index length) {
  // Estimating looks at the addresses alone, so these pages are never touched.
  Buffer<Complex<Real>> in;
  Buffer<Complex<Real>> out;
  const auto plan = math::kIsFloat<Real> ? FFTW(f_plan_dft_1d) : FFTW(_plan_dft_1d);
  const std::scoped_lock lock(planner_mutex());
  plan_.reset(plan(static_cast<int>(length), in.reserve(length), out.reserve(length), sign,
                   kEstimate | kPreserveInput));
  if (!plan_) throw std::runtime_error("FFTW has no plan for length " + std::to_string(length));
}

template <class Real>
void FftwPlan<Real>::execute(const Complex<Real>* in, Complex<Real>* out) const {
  (math::kIsFloat<Real> ? FFTW(f_execute_dft) : FFTW(_execute_dft))(plan_.get(), in, out);
}

template <class Real>
void FftwPlan<Real>::Destroy::operator()(void* plan) const {
  const std::scoped_lock lock(planner_mutex());
  (math::kIsFloat<Real> ? FFTW(f_destroy_plan) : FFTW(_destroy_plan))(plan);
}

const char* library_version() { return FFTW(_version); }

template class FftwPlan<float>;
template class FftwPlan<double>;

}  // namespace fastphase::cpu
