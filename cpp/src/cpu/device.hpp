// The CPU as a device: the loops and the memory that the kernels are written over.
#pragma once

#include <algorithm>
#include <limits>
#include <tuple>
#include <vector>

#include "core/loops.hpp"
#include "core/thread_pool.hpp"
#include "cpu/buffer.hpp"
#include "cpu/simd.hpp"

namespace fastphase::cpu {

template <class Real>
class Transform;

/// Work is cut into tasks by its size alone and their sums are added in order, so that results do
/// not depend on the number of threads.
class Device {
 public:
  template <class T>
  using Ptr = T*;
  template <class T>
  using Buffer = cpu::Buffer<T>;
  template <class Real>
  using Transform = cpu::Transform<Real>;

  /// Neighbouring columns that one task of a column-wise scan takes.
  static constexpr Index kScanWidth = 256;

  explicit Device(int threads) : pool_(threads), scratch_(threads) {}

  void enter(void* /*stream*/) {}
  void follow(void* /*stream*/) {}
  void leave() noexcept {}
  void synchronize() {}
  /// What builds another device like this one.
  [[nodiscard]] int argument() const { return pool_.threads(); }

  /// Whether kernels can use a caller's array where it lies.
  static bool reaches(bool on_device) { return !on_device; }
  template <class T>
  static T* adopt(T* pointer) {
    return pointer;
  }

  template <class T>
  void upload(const T* source, Index count, T* target) {
    std::copy_n(source, count, target);
  }
  template <class T>
  void download(const T* source, Index count, T* target) {
    std::copy_n(source, count, target);
  }

  template <class F>
  void for_each(Index count, const F& body) {
    sum<0>(count, body);
  }

  template <int K, class F>
  Sums<K> sum(Index count, const F& terms) {
    return sum_tasks<K>(ceil_div(count, kChunk), [&](Index task, int /*worker*/) {
      Sums<K> totals{};
      const Index begin = task * kChunk;
      vectorized([&] { totals = vector_sum<K>(begin, smaller(begin + kChunk, count), terms); });
      return totals;
    });
  }

  /// Runs jobs that each return one kernel's sums and do not look at them, so that a GPU is waited
  /// for once.
  template <class... Job>
  auto together(const Job&... jobs) {
    return std::tuple{jobs()...};
  }

  /// For bodies that cannot be vectorised, each worth about `weight` simple elements.
  template <class F>
  void for_each_scalar(Index count, Index weight, const F& body) {
    sum_scalar<0>(count, weight, [&](Index i) {
      body(i);
      return Sums<0>{};
    });
  }

  template <int K, class F>
  Sums<K> sum_scalar(Index count, Index weight, const F& terms) {
    const Index chunk = ceil_div(kChunk, weight);
    return sum_tasks<K>(ceil_div(count, chunk), [&](Index task, int /*worker*/) {
      Sums<K> totals{};
      for (Index i = task * chunk; i < smaller((task + 1) * chunk, count); ++i) {
        add<K>(totals, terms(i));
      }
      return totals;
    });
  }

  /// open_row(row) does a row's index arithmetic once and returns the body for its columns.
  template <class F>
  void for_each_row(const Dims& shape, const F& open_row) {
    sum_rows<0>(shape, open_row);
  }

  template <int K, class F>
  Sums<K> sum_rows(const Dims& shape, const F& open_row) {
    const Index columns = shape.last();
    return sum_scalar<K>(shape.rows(), columns, [&](Index row) {
      Sums<K> totals{};
      const auto terms = open_row(row);
      vectorized([&] { totals = vector_sum<K>(0, columns, terms); });
      return totals;
    });
  }

  /// Calls body(row, column) in an order that suits a transposition, rows running fastest.
  template <class F>
  void for_each_tile(Index rows, Index columns, const F& body) {
    constexpr Index kTileRows = 32;
    constexpr Index kTileColumns = 64;
    pool_.run(ceil_div(columns, kTileColumns), [&](Index task, int /*worker*/) {
      vectorized([&] {
        const Index end = smaller((task + 1) * kTileColumns, columns);
        for (Index top = 0; top < rows; top += kTileRows) {
          for (Index column = task * kTileColumns; column < end; ++column) {
            vector_loop(top, smaller(top + kTileRows, rows),
                        [body, column](Index row) { body(row, column); });
          }
        }
      });
    });
  }

  /// The first of the least values. NaN is none.
  template <class F>
  Minimum minimum(Index count, const F& value_at) {
    minima_.resize(ceil_div(count, kChunk));
    pool_.run(ceil_div(count, kChunk), [&](Index task, int /*worker*/) {
      const Index begin = task * kChunk;
      vectorized(
          [&] { minima_[task] = vector_least(begin, smaller(begin + kChunk, count), value_at); });
    });
    const auto least = std::min_element(minima_.begin(), minima_.end());
    const Index begin = (least - minima_.begin()) * kChunk;
    // Here a value may round otherwise than in the vectors, so the search is made anew.
    Minimum best{std::numeric_limits<double>::infinity(), begin};
    for (Index i = begin; i < smaller(begin + kChunk, count); ++i) {
      const double value = value_at(i);
      if (value < best.value) best = {value, i};
    }
    return best;
  }

  template <int K>
  static void add(Sums<K>& totals, const Sums<K>& terms) {
    for (int k = 0; k < K; ++k) totals[k] += terms[k];
  }

  /// Adds up run(task, worker) in the order of the tasks.
  template <int K, class F>
  Sums<K> sum_tasks(Index tasks, const F& run) {
    partials_.resize(tasks * K);
    pool_.run(tasks, [&](Index task, int worker) {
      const Sums<K> totals = run(task, worker);
      std::copy(totals.begin(), totals.end(), partials_.begin() + (task * K));
    });
    return total_of<K>(partials_.data(), tasks);
  }

  template <int K>
  static Sums<K> total_of(const double* partials, Index tasks) {
    Sums<K> totals{};
    for (Index task = 0; K > 0 && task < tasks; ++task) {
      for (int k = 0; k < K; ++k) totals[k] += partials[(task * K) + k];
    }
    return totals;
  }

  ThreadPool& pool() { return pool_; }

  /// All transforms share these, since one runs at a time.
  Storage& transform_rows() { return transform_rows_; }
  Storage& scratch(int worker) { return scratch_[worker]; }
  void release_scratch() { transform_rows_ = {}; }

 private:
  static constexpr Index kChunk = 4096;

  ThreadPool pool_;
  std::vector<Storage> scratch_;
  Storage transform_rows_;
  std::vector<double> partials_;
  std::vector<double> minima_;
};

}  // namespace fastphase::cpu
