// Run-time choice of instruction set: a loop is compiled once for each, and the best one runs.
#pragma once

#include <cstdint>
#include <limits>

#include "core/dims.hpp"
#include "core/loops.hpp"

#ifdef __clang__
#define FP_INDEPENDENT_ITERATIONS _Pragma("clang loop vectorize(assume_safety)")
#define FP_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma"
#else
#define FP_INDEPENDENT_ITERATIONS _Pragma("GCC ivdep")
#define FP_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma,prefer-vector-width=512"
#endif

namespace fastphase::cpu {

enum class InstructionSet : std::uint8_t { Baseline, Avx2, Avx512 };

/// The best this CPU has, capped by FASTPHASE_SIMD ("baseline" or "avx2").
InstructionSet widest_instruction_set();
/// That of the kernels, which a build may have compiled for one alone.
InstructionSet instruction_set();
const char* name(InstructionSet set);

template <class F>
[[gnu::flatten, gnu::noinline]] void run_baseline(const F& loop) {
  loop();
}

#if defined(__x86_64__) && !defined(FASTPHASE_NO_DISPATCH)
template <class F>
[[gnu::flatten, gnu::target("avx2,fma")]] void run_avx2(const F& loop) {
  loop();
}

template <class F>
[[gnu::flatten, gnu::target(FP_AVX512)]] void run_avx512(const F& loop) {
  loop();
}

template <class F>
void vectorized(const F& loop) {
  switch (instruction_set()) {
    case InstructionSet::Avx512:
      return run_avx512(loop);
    case InstructionSet::Avx2:
      return run_avx2(loop);
    case InstructionSet::Baseline:
      return run_baseline(loop);
  }
}
#else
template <class F>
void vectorized(const F& loop) {
  run_baseline(loop);
}
#endif

/// Calls body(i) for i in [begin, end). The body is copied so that no store can alias it.
template <class F>
FP_INLINE void vector_loop(Index begin, Index end, const F body) {
  FP_INDEPENDENT_ITERATIONS
  for (Index i = begin; i < end; ++i) body(i);
}

/// Sums terms(i) over [begin, end) in fixed lanes, which vectorises without licence to reorder.
template <int K, class F>
FP_INLINE Sums<K> vector_sum(Index begin, Index end, const F terms) {
  Sums<K> totals{};
  if constexpr (K == 0) {
    vector_loop(begin, end, terms);
  } else {
    constexpr Index kLanes = 32;
    using T = typename decltype(terms(begin))::value_type;
    alignas(64) std::array<std::array<T, kLanes>, K> lanes{};
    Index start = begin;
    for (; start + kLanes <= end; start += kLanes) {
      FP_INDEPENDENT_ITERATIONS
      for (Index lane = 0; lane < kLanes; ++lane) {
        const auto term = terms(start + lane);
        for (int k = 0; k < K; ++k) lanes[k][lane] += term[k];
      }
    }
    for (; start < end; ++start) {
      const auto term = terms(start);
      for (int k = 0; k < K; ++k) lanes[k][0] += term[k];
    }
    for (int k = 0; k < K; ++k) {
      auto& lane = lanes[k];
      for (Index i = 0; i < 8; ++i) lane[i] += lane[i + 8] + (lane[i + 16] + lane[i + 24]);
      totals[k] =
          (lane[0] + lane[4] + (lane[1] + lane[5])) + (lane[2] + lane[6] + (lane[3] + lane[7]));
    }
  }
  return totals;
}

/// The least of value_at(i) over [begin, end) that is a number; or infinity.
template <class F>
FP_INLINE double vector_least(Index begin, Index end, const F value_at) {
  constexpr Index kLanes = 32;
  alignas(64) std::array<double, kLanes> lanes{};
  lanes.fill(std::numeric_limits<double>::infinity());
  const auto lower = [&lanes](Index lane, double value) {
    lanes[lane] = value < lanes[lane] ? value : lanes[lane];
  };
  Index start = begin;
  for (; start + kLanes <= end; start += kLanes) {
    FP_INDEPENDENT_ITERATIONS
    for (Index lane = 0; lane < kLanes; ++lane) lower(lane, value_at(start + lane));
  }
  for (; start < end; ++start) lower(0, value_at(start));
  for (Index lane = 1; lane < kLanes; ++lane) lower(0, lanes[lane]);
  return lanes[0];
}

}  // namespace fastphase::cpu
