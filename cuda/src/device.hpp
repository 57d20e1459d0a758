// A GPU as a device: the loops and the memory that the kernels are written over.
#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <tuple>

#include "launch.hpp"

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

/// The elements that one team reduces: enough to be worth its joining.
constexpr int kStretch = 4 * kTeamSize;

template <int K, class T>
FP_INLINE void add(Totals& totals, const T& terms) {
  static_assert(K <= std::tuple_size_v<Totals>);
  for (int k = 0; k < K; ++k) totals[k] += terms[k];
}

template <int K, class F>
struct AddUp {
  F terms;
  Index count;

  FP_KERNEL void operator()(const Team& team, Totals& totals) const {
    const Index first = team.number * kStretch;
    team.each(static_cast<int>(smaller(count - first, Index{kStretch})),
              [&](int i) { add<K>(totals, terms(first + i)); });
  }
};

template <class F>
struct FindLeast {
  F value_at;
  Index count;

  FP_KERNEL void operator()(const Team& team, Totals& least) const {
    const Index first = team.number * kStretch;
    team.each(static_cast<int>(smaller(count - first, Index{kStretch})), [&](int i) {
      const double value = value_at(first + i);
      if (value < least[0]) least = {value, static_cast<double>(first + i)};
    });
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
  /// For use while another device has entered, on the same stream.
  void follow(void* stream) { stream_ = static_cast<cudaStream_t>(stream); }
  void leave() noexcept;
  void synchronize();
  [[nodiscard]] int argument() const { return index_; }
  /// For work that a library puts on it.
  cudaStream_t stream() {
    idle_ = false;
    return stream_;
  }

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
    if (count == 0) return;
    idle_ = false;
    launch_each(count, body, stream_);
  }

  /// Calls body(team, totals), and returns the first K totals.
  template <int K, class F>
  Sums<K> sum_teams(Index teams, std::size_t shared_bytes, const F& body, bool least = false) {
    Sums<K> sums{};
    if (K == 0 && teams == 0) return sums;
    const Reduction reduction = K == 0 ? Reduction{} : prepare_reduction(teams, least);
    idle_ = false;
    // A sum of nothing still has its place among those that are fetched together.
    launch_teams(larger(teams, Index{1}), shared_bytes, body, reduction, stream_);
    if (K > 0 && !deferred_)
      copy(sums.data(), reduction.result, sizeof sums, cudaMemcpyDeviceToHost);
    return sums;
  }

  template <class... Job>
  auto together(const Job&... jobs) {
    static_assert(sizeof...(Job) <= kMostDeferred);
    deferred_ = 0;
    std::tuple results{jobs()...};
    deferred_.reset();
    std::array<Totals, sizeof...(Job)> totals{};
    copy(totals.data(), results_.get(), sizeof totals, cudaMemcpyDeviceToHost);
    const Totals* next = totals.data();
    const auto fill = [&next](auto& sums) {
      std::copy_n(next++->begin(), sums.size(), sums.begin());
    };
    std::apply([&](auto&... sums) { (fill(sums), ...); }, results);
    return results;
  }

  template <int K, class F>
  Sums<K> sum(Index count, const F& terms) {
    if constexpr (K == 0) {
      for_each(count, terms);
      return {};
    } else {
      return sum_teams<K>(ceil_div(count, loops::kStretch), 0, loops::AddUp<K, F>{terms, count});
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
    const auto [value, index] = sum_teams<2>(ceil_div(count, loops::kStretch), 0,
                                             loops::FindLeast<F>{value_at, count}, true);
    return {value, static_cast<Index>(index)};
  }

  /// All transforms share these, since one runs at a time.
  Storage& transform_buffer(int which) { return transform_buffers_.at(which); }
  void release_scratch() { transform_buffers_ = {}; }
  Storage& fft_work_area() { return fft_work_area_; }

 private:
  static constexpr std::size_t kMostDeferred = 4;

  Reduction prepare_reduction(Index teams, bool least);
  void copy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind);

  int index_;
  cudaStream_t stream_ = nullptr;
  std::optional<CurrentGpu> current_;
  Storage partials_;
  Storage results_;
  Storage finished_teams_;
  std::optional<int> deferred_;  ///< Within together(), the number of sums so far.
  bool idle_ = true;             ///< Nothing has been put on the stream since the last wait.
  std::array<Storage, 2> transform_buffers_;
  Storage fft_work_area_;
};

}  // namespace fastphase::cuda
