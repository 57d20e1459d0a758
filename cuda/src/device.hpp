// A GPU as a device: the loops and the memory that the kernels are written over.
#pragma once

#ifndef __CUDACC__
#include <thrust/execution_policy.h>
#include <thrust/for_each.h>
#include <thrust/iterator/counting_iterator.h>
#endif

#include <algorithm>
#include <array>
#include <limits>
#include <optional>

#include "core/loops.hpp"
#include "pointer.hpp"

namespace fastphase::cuda {

template <class Real>
class Transform;

namespace loops {

template <class F>
struct ByRows {
  F open_row;
  Index columns;
  FP_KERNEL auto operator()(Index i) const { return open_row(i / columns)(i % columns); }
};

template <class F>
struct ByTiles {
  F body;
  Index rows;
  FP_KERNEL void operator()(Index i) const { body(i % rows, i / rows); }
};

#ifdef __CUDACC__
// Thrust's for_each holds four copies of its body, and so takes four times as long to compile.
template <class F>
__global__ void each(Index count, const __grid_constant__ F body) {
  const Index i = (static_cast<Index>(blockIdx.x) * blockDim.x) + threadIdx.x;
  if (i < count) body(i);
}
#endif

/// As many sums as any kernel returns.
using Totals = Sums<5>;

// A reduction is a strided loop that leaves one partial result a thread, then one of two shared
// reductions: a reduction of its own for each kernel would take minutes to compile.
template <int K, class F>
struct PartialSums {
  F terms;
  Index count;
  Index stride;
  DevicePtr<Totals> partials;

  FP_KERNEL void operator()(Index thread) const {
    Totals totals{};
    for (Index i = thread; i < count; i += stride) {
      const auto term = terms(i);
      for (int k = 0; k < K; ++k) totals[k] += term[k];
    }
    partials[thread] = totals;
  }
};

template <class F>
struct PartialMinima {
  F value_at;
  Index count;
  Index stride;
  DevicePtr<Minimum> partials;

  FP_KERNEL void operator()(Index thread) const {
    Minimum best{std::numeric_limits<double>::infinity(), thread};
    for (Index i = thread; i < count; i += stride) {
      const double value = value_at(i);
      if (value < best.value) best = {value, i};
    }
    partials[thread] = best;
  }
};

}  // namespace loops

/// The twin of cpu::Device, whose comments apply. All work goes on the caller's stream.
class Device {
 public:
  template <class T>
  using Ptr = DevicePtr<T>;
  template <class T>
  using Buffer = cuda::Buffer<T>;
  template <class Real>
  using Transform = cuda::Transform<Real>;

  static constexpr Index kScanWidth = 1;

  explicit Device(int index) : index_(index) {}

  void enter(void* stream);
  void leave() noexcept;
  void synchronize();
  [[nodiscard]] int argument() const { return index_; }
  [[nodiscard]] cudaStream_t stream() const { return stream_; }

  static bool reaches(bool on_device) { return on_device; }
  template <class T>
  static DevicePtr<T> adopt(T* address) {
    return DevicePtr<T>(address);
  }

  template <class T>
  void upload(const T* source, Index count, DevicePtr<T> target) {
    copy(target.address(), source, count * sizeof(T), cudaMemcpyHostToDevice);
  }
  template <class T>
  void download(DevicePtr<T> source, Index count, T* target) {
    copy(target, source.address(), count * sizeof(T), cudaMemcpyDeviceToHost);
  }

  template <class F>
  void for_each(Index count, const F& body) {
#ifdef __CUDACC__
    constexpr unsigned kBlock = 256;
    if (count == 0) return;
    loops::each<<<static_cast<unsigned>(ceil_div(count, kBlock)), kBlock, 0, stream_>>>(count,
                                                                                        body);
    check(cudaGetLastError(), "a kernel launch");
#else
    thrust::for_each_n(thrust::device, thrust::counting_iterator<Index>(0), count, body);
#endif
  }

  template <int K, class F>
  Sums<K> sum(Index count, const F& terms) {
    if constexpr (K == 0) {
      for_each(count, terms);
      return {};
    } else {
      const Index threads = smaller(count, kReductionThreads);
      const auto partials = partials_for<loops::Totals>(threads);
      for_each(threads, loops::PartialSums<K, F>{terms, count, threads, partials});
      static_assert(K <= std::tuple_size_v<loops::Totals>);
      const loops::Totals totals = total(partials, threads);
      Sums<K> sums{};
      std::copy_n(totals.begin(), K, sums.begin());
      return sums;
    }
  }

  template <class F>
  void for_each_scalar(Index count, Index /*weight*/, const F& body) {
    for_each(count, body);
  }

  template <int K, class F>
  Sums<K> sum_scalar(Index count, Index /*weight*/, const F& terms) {
    return sum<K>(count, terms);
  }

  template <class F>
  void for_each_row(const Dims& shape, const F& open_row) {
    for_each(shape.count(), loops::ByRows<F>{open_row, shape.last()});
  }

  template <int K, class F>
  Sums<K> sum_rows(const Dims& shape, const F& open_row) {
    return sum<K>(shape.count(), loops::ByRows<F>{open_row, shape.last()});
  }

  template <class F>
  void for_each_tile(Index rows, Index columns, const F& body) {
    for_each(rows * columns, loops::ByTiles<F>{body, rows});
  }

  template <class F>
  Minimum minimum(Index count, const F& value_at) {
    const Index threads = smaller(count, kReductionThreads);
    const auto partials = partials_for<Minimum>(threads);
    for_each(threads, loops::PartialMinima<F>{value_at, count, threads, partials});
    return least(partials, threads);
  }

  /// All transforms share these, since one runs at a time.
  Storage& transform_buffer(int which) { return transform_buffers_.at(which); }
  Storage& fft_work_area() { return fft_work_area_; }

 private:
  // Enough to fill any GPU, and fixed, so that sums do not depend on which it is.
  static constexpr Index kReductionThreads = Index{1} << 16U;

  template <class T>
  DevicePtr<T> partials_for(Index threads) {
    return adopt(static_cast<T*>(partials_.reserve(threads * sizeof(T))));
  }

  loops::Totals total(DevicePtr<loops::Totals> partials, Index count);
  Minimum least(DevicePtr<Minimum> partials, Index count);
  void copy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind);

  int index_;
  cudaStream_t stream_ = nullptr;
  std::optional<CurrentGpu> current_;
  Storage partials_;
  Storage reduction_scratch_;
  std::array<Storage, 2> transform_buffers_;
  Storage fft_work_area_;
};

}  // namespace fastphase::cuda
