#include <thrust/execution_policy.h>
#include <thrust/reduce.h>

#include "device.hpp"

namespace fastphase::cuda {
namespace {

/// Lends Thrust the one temporary that a reduction needs, so that it does not allocate.
struct ScratchAllocator {
  using value_type = char;
  Storage* storage;

  [[nodiscard]] char* allocate(std::ptrdiff_t bytes) const {
    return static_cast<char*>(storage->reserve(bytes));
  }
  static void deallocate(char* /*block*/, std::size_t /*bytes*/) {}
};

struct Add {
  FP_INLINE loops::Totals operator()(loops::Totals a, const loops::Totals& b) const {
    for (std::size_t k = 0; k < a.size(); ++k) a[k] += b[k];
    return a;
  }
};

struct Lesser {
  FP_INLINE Minimum operator()(const Minimum& a, const Minimum& b) const {
    return b.value < a.value || (b.value == a.value && b.index < a.index) ? b : a;
  }
};

template <class T, class Join>
T reduce(DevicePtr<T> values, Index count, T start, Join join,
         [[maybe_unused]] ScratchAllocator scratch, [[maybe_unused]] cudaStream_t stream) {
#ifdef __CUDACC__
  const auto policy = thrust::cuda::par(scratch).on(stream);
#else
  const auto policy = thrust::device;
#endif
  return thrust::reduce(policy, values.address(), values.address() + count, start, join);
}

}  // namespace

void Device::enter(void* stream) {
  current_.emplace(index_);
  stream_ = static_cast<cudaStream_t>(stream);
}

void Device::leave() noexcept {
  // The next use may be on another stream. After a success the stream is already idle; after an
  // exception there is an error to report already.
  if (cudaStreamSynchronize(stream_) != cudaSuccess) static_cast<void>(cudaGetLastError());
  current_.reset();
}

void Device::synchronize() { check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize"); }

void Device::copy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind) {
  check(cudaMemcpyAsync(target, source, bytes, kind, stream_), "cudaMemcpyAsync");
  // The host's side is often a temporary.
  synchronize();
}

loops::Totals Device::total(DevicePtr<loops::Totals> partials, Index count) {
  return reduce(partials, count, loops::Totals{}, Add{}, {&reduction_scratch_}, stream_);
}

Minimum Device::least(DevicePtr<Minimum> partials, Index count) {
  const Minimum none{std::numeric_limits<double>::infinity(), std::numeric_limits<Index>::max()};
  return reduce(partials, count, none, Lesser{}, {&reduction_scratch_}, stream_);
}

}  // namespace fastphase::cuda
