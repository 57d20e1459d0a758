// The pipeline as the kernels see it: typed arrays and a pointwise operator.
#pragma once

#include <type_traits>
#include <vector>

#include "core/math.hpp"
#include "cpu/pipeline.hpp"

namespace fastphase::cpu {

/// Unnormalised DFTs on one grid. An operator is called as operate(bin, value&) for each element
/// of the spectrum, and returns K terms to be summed (nothing if K is 0).
template <class Real>
class Transform {
 public:
  Transform(Device& device, const Dims& grid) : pipeline_(device, grid), length_(grid[0]) {}

  static Index frequency_at(Index length, Index position) {
    return cpu::frequency_at(length, position);
  }

  /// Transforms `in`, operates and transforms back into `out`, which may be `in`. Either may be
  /// null: with no `in` the operator only writes its value, with no `out` it only reads.
  template <int K = 0, class In, class Out, class F>
  Sums<K> apply(In* in, const Window& from, const F& operate, Out* out, const Window& to) {
    partials_.assign(pipeline_.tasks() * K, 0.0);
    const auto operate_on_line = [&](Index task, Index number, Complex<Real>* line) {
      Sums<K> totals{};
      vectorized([&] {
        totals = vector_sum<K>(0, length_, [=, start = number * length_](Index i) {
          return operate(Bin{start + i, number, i}, line[i]);
        });
      });
      for (int k = 0; k < K; ++k) partials_[(task * K) + k] += totals[k];
    };
    pipeline_.run({in, kIsFloat<In>, from}, operate_on_line, {out, kIsFloat<Out>, to});
    return Device::total_of<K>(partials_.data(), pipeline_.tasks());
  }

  template <int K = 0, class In, class F>
  Sums<K> forward(In* in, const Window& from, const F& operate) {
    return apply<K>(in, from, operate, static_cast<Complex<Real>*>(nullptr), from);
  }

  template <int K = 0, class Out, class F>
  Sums<K> backward(const F& operate, Out* out, const Window& to) {
    return apply<K>(static_cast<Complex<Real>*>(nullptr), to, operate, out, to);
  }

 private:
  template <class T>
  static constexpr bool kIsFloat = std::is_same_v<std::remove_const_t<T>, Complex<float>>;

  Pipeline<Real> pipeline_;
  Index length_;
  std::vector<double> partials_;
};

}  // namespace fastphase::cpu
