// Transforms lines in a team's shared memory, for lengths that are powers of two.
//
// cuFFT reads and writes whole padded lines, so padding, the operator and cropping would each be
// another trip through memory. Here a line is read as stored, and written as wanted.
#pragma once

#include "core/complex.hpp"
#include "device.hpp"

namespace fastphase::cuda::loops {

/// Every GPU gives a team this much without being asked.
constexpr Index kSharedBytes = Index{32} << 10U;

/// A window along one axis: element i lies at (i - origin) mod length.
struct Span {
  Index size;
  Index origin;
  Index length;
};

template <class Real>
struct LineBatch {
  Index lines;
  int length;
  int bits;  ///< Of a position.
  int per_team;
  const Complex<Real>* roots;  ///< exp(-2 pi i k / length)

  [[nodiscard]] Index teams() const { return ceil_div(lines, per_team); }
  [[nodiscard]] std::size_t shared_bytes() const {
    return sizeof(Complex<Real>) * per_team * length;
  }
  [[nodiscard]] FP_INLINE int lines_of(const Team& team) const {
    return static_cast<int>(smaller(Index{per_team}, lines - (team.number * per_team)));
  }

  /// Where a line's spectrum keeps a frequency, in shared memory.
  [[nodiscard]] FP_KERNEL int place(int line, int frequency) const {
#ifdef __CUDACC__
    const auto reversed = static_cast<int>(__brev(frequency) >> (32 - bits));
#else
    int reversed = 0;
    for (int bit = 0; bit < bits; ++bit, frequency /= 2)
      reversed = (2 * reversed) + (frequency % 2);
#endif
    return (line * length) + reversed;
  }
};

#ifdef __CUDACC__
#define FP_ONE_COPY __device__ __noinline__
#else
#define FP_ONE_COPY
#endif

template <class Real>
FP_KERNEL void pair_stage(const Team& team, Complex<Real>* values, int count) {
  team.each(count / 2, [&](int i) {
    Complex<Real>* pair = values + i + i;
    const Complex<Real> first = pair[0];
    pair[0] = first + pair[1];
    pair[1] = first - pair[1];
  });
}

/// Two stages of decimation in frequency at once or, going backward, their adjoint.
template <bool Forward, class Real>
FP_KERNEL void quad_stage(const Team& team, const LineBatch<Real>& batch, int quarter) {
  const Index step = batch.length / (4 * quarter);
  team.each(batch.lines_of(team) * batch.length / 4, [&](int i) {
    const int j = i & (quarter - 1);
    Complex<Real>* a = static_cast<Complex<Real>*>(team.shared) + (Index{4} * (i - j)) + j;
    Complex<Real>* b = a + quarter;
    Complex<Real>* c = b + quarter;
    Complex<Real>* d = c + quarter;
    const auto root = [&](Index power) {
      return Forward ? batch.roots[power * j * step] : conj(batch.roots[power * j * step]);
    };
    if constexpr (Forward) {
      const Complex<Real> even = *a + *c;
      const Complex<Real> odd = *b + *d;
      const Complex<Real> change = *a - *c;
      const Complex<Real> turned{b->im - d->im, d->re - b->re};
      *a = even + odd;
      *b = root(2) * (even - odd);
      *c = root(1) * (change + turned);
      *d = root(3) * (change - turned);
    } else {
      const Complex<Real> second = root(2) * *b;
      const Complex<Real> first = root(1) * *c;
      const Complex<Real> third = root(3) * *d;
      const Complex<Real> even = *a + second;
      const Complex<Real> odd = *a - second;
      const Complex<Real> turned{third.im - first.im, first.re - third.re};
      *a = even + (first + third);
      *b = odd + turned;
      *c = even - (first + third);
      *d = odd - turned;
    }
  });
}

template <class Real>
FP_ONE_COPY void transform_forward(Team team, LineBatch<Real> batch) {
  for (int quarter = batch.length / 4; quarter > 0; quarter /= 4)
    quad_stage<true>(team, batch, quarter);
  if (batch.bits % 2 == 1) {
    pair_stage(team, static_cast<Complex<Real>*>(team.shared), batch.lines_of(team) * batch.length);
  }
}

template <class Real>
FP_ONE_COPY void transform_backward(Team team, LineBatch<Real> batch) {
  if (batch.bits % 2 == 1) {
    pair_stage(team, static_cast<Complex<Real>*>(team.shared), batch.lines_of(team) * batch.length);
  }
  for (int quarter = 1 + (batch.bits % 2); quarter < batch.length; quarter *= 4) {
    quad_stage<false>(team, batch, quarter);
  }
}

/// Pads the team's lines, which are stored one after another, and transforms them.
template <class Real, class In>
FP_ONE_COPY void load_and_transform(Team team, LineBatch<Real> batch, DevicePtr<Complex<In>> in,
                                    Span span) {
  auto* values = static_cast<Complex<Real>*>(team.shared);
  team.each(batch.lines_of(team) * batch.length, [&](int i) {
    const Index line = (team.number * batch.per_team) + (i >> batch.bits);
    const Index element = (i + span.origin) & (batch.length - 1);
    values[i] =
        element < span.size ? cast<Real>(in[(line * span.size) + element]) : Complex<Real>{0, 0};
  });
  transform_forward(team, batch);
}

template <class Real, class Out>
FP_ONE_COPY void transform_and_store(Team team, LineBatch<Real> batch, DevicePtr<Complex<Out>> out,
                                     Span span) {
  transform_backward(team, batch);
  const auto* values = static_cast<const Complex<Real>*>(team.shared);
  team.each(batch.lines_of(team) * batch.length, [&](int i) {
    const Index line = (team.number * batch.per_team) + (i >> batch.bits);
    const Index element = (i + span.origin) & (batch.length - 1);
    if (element < span.size) out[(line * span.size) + element] = cast<Out>(values[i]);
  });
}

/// One axis, between its window, line after line, and its spectrum, frequency after frequency.
template <bool Forward, class Real, class Stored>
struct AlongAxis {
  LineBatch<Real> batch;
  DevicePtr<Complex<Stored>> window;
  Span span;
  DevicePtr<Complex<Real>> spectrum;

  FP_KERNEL void operator()(const Team& team, Totals& /*none*/) const {
    auto* values = static_cast<Complex<Real>*>(team.shared);
    const int lines = batch.lines_of(team);
    if constexpr (Forward) load_and_transform(team, batch, window, span);
    team.each(lines * batch.length, [&](int i) {
      Complex<Real>& here = values[batch.place(i % lines, i / lines)];
      Complex<Real>& there =
          spectrum[((i / lines) * batch.lines) + (team.number * batch.per_team) + (i % lines)];
      (Forward ? there : here) = Forward ? here : there;
    });
    if constexpr (!Forward) transform_and_store(team, batch, window, span);
  }
};

/// Axis 0, there and back, with the operator between. Either end may be null.
template <int K, class Real, class F>
struct ThroughSpectrum {
  LineBatch<Real> batch;
  DevicePtr<Complex<Real>> in;
  Span from;
  F operate;
  DevicePtr<Complex<Real>> out;
  Span to;

  FP_KERNEL void operator()(const Team& team, Totals& totals) const {
    auto* values = static_cast<Complex<Real>*>(team.shared);
    if (in.address() != nullptr) load_and_transform(team, batch, in, from);
    team.each(batch.lines_of(team) * batch.length, [&](int i) {
      const Index first = team.number * batch.per_team;
      const int position = i & (batch.length - 1);
      const Bin bin{(first * batch.length) + i, first + (i >> batch.bits), position};
      Complex<Real>& value = values[batch.place(i >> batch.bits, position)];
      if constexpr (K == 0) {
        operate(bin, value);
      } else {
        add<K>(totals, operate(bin, value));
      }
    });
    if (out.address() != nullptr) transform_and_store(team, batch, out, to);
  }
};

}  // namespace fastphase::cuda::loops
