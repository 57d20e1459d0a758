// The passes of wide_fft.hpp. A file that is compiled for one instruction set includes them, and
// defines Lanes and transpose. It must share no inline function with another file, so all here is
// private to it.
#pragma once

#include <array>
#include <utility>

#include "cpu/wide_fft.hpp"

namespace fastphase::cpu::wide {
namespace {  // NOLINT(cert-dcl59-cpp, misc-anonymous-namespace-in-header)

#ifdef __AVX512F__
constexpr Index kBlock = 16;
#else
constexpr Index kBlock = 8;
#endif
constexpr Index kGroup = kBlock * kBlock;

/// A Vector of kCount reals. unzip parts two interleaved vectors, after which a lane holds the
/// element that element_in gives, and zip undoes it.
template <class Real>
struct Lanes;

/// A vector of complex numbers, with the parts apart.
template <class Real>
struct Pack {
  using Vector = typename Lanes<Real>::Vector;
  Vector re;
  Vector im;

  Pack operator+(const Pack& other) const { return {re + other.re, im + other.im}; }
  Pack operator-(const Pack& other) const { return {re - other.re, im - other.im}; }
  Pack operator*(Real factor) const { return {re * factor, im * factor}; }

  /// Times cosine + i Sign sine.
  template <int Sign, class T>
  [[nodiscard]] Pack turned(T cosine, T sine) const {
    if constexpr (Sign > 0) return {(re * cosine) - (im * sine), (im * cosine) + (re * sine)};
    return {(re * cosine) + (im * sine), (im * cosine) - (re * sine)};
  }
  /// Plus i Sign times another.
  template <int Sign>
  [[nodiscard]] Pack plus_turned(const Pack& other) const {
    if constexpr (Sign > 0) return {re - other.im, im + other.re};
    return {re + other.im, im - other.re};
  }

  template <bool Interleaved>
  static Pack load(const Real* from) {
    const auto* pair = reinterpret_cast<const Vector*>(from);
    if constexpr (!Interleaved) return {pair[0], pair[1]};
    return {Lanes<Real>::unzip(pair[0], pair[1], 0), Lanes<Real>::unzip(pair[0], pair[1], 1)};
  }
  template <bool Interleaved>
  void store(Real* to) const {
    auto* pair = reinterpret_cast<Vector*>(to);
    pair[0] = Interleaved ? Lanes<Real>::zip(re, im, 0) : re;
    pair[1] = Interleaved ? Lanes<Real>::zip(re, im, 1) : im;
  }
};

template <class F, int... Each>
void unrolled(const F& body, std::integer_sequence<int, Each...> /*each*/) {
  (body(Each), ...);
}

template <int Count, class F>
void unrolled(const F& body) {
  unrolled(body, std::make_integer_sequence<int, Count>());
}

/// cos(2 pi k / 16), for k from -4 to 8.
constexpr double cosine_of(int sixteenths) {
  if (sixteenths < 0) return cosine_of(-sixteenths);
  if (sixteenths > 4) return -cosine_of(8 - sixteenths);
  if (sixteenths == 1) return 0.923879532511286756;
  return sixteenths == 2 ? 0.707106781186547524 : 0.382683432365089772;
}

template <int Sign, class Real>
void dft(std::array<Pack<Real>, 1>& /*values*/) {}

template <int Sign, class Real>
void dft(std::array<Pack<Real>, 3>& v) {
  const Pack<Real> sum = v[1] + v[2];
  const Pack<Real> middle = v[0] - (sum * Real(0.5));
  const Pack<Real> side = (v[1] - v[2]) * Real(0.866025403784438647);
  v = {v[0] + sum, middle.template plus_turned<Sign>(side),
       middle.template plus_turned<-Sign>(side)};
}

template <int Sign, class Real>
void dft(std::array<Pack<Real>, 5>& v) {
  constexpr auto kCosine = Real(0.309016994374947424);
  constexpr auto kSine = Real(0.951056516295153572);
  constexpr auto kSecondCosine = Real(-0.809016994374947424);
  constexpr auto kSecondSine = Real(0.587785252292473129);
  const Pack<Real> outer = v[1] + v[4];
  const Pack<Real> inner = v[2] + v[3];
  const Pack<Real> first = v[0] + (outer * kCosine) + (inner * kSecondCosine);
  const Pack<Real> second = v[0] + (outer * kSecondCosine) + (inner * kCosine);
  const Pack<Real> first_side = ((v[1] - v[4]) * kSine) + ((v[2] - v[3]) * kSecondSine);
  const Pack<Real> second_side = ((v[1] - v[4]) * kSecondSine) - ((v[2] - v[3]) * kSine);
  v = {v[0] + outer + inner, first.template plus_turned<Sign>(first_side),
       second.template plus_turned<Sign>(second_side),
       second.template plus_turned<-Sign>(second_side),
       first.template plus_turned<-Sign>(first_side)};
}

/// Of 2, 4, 8 or 16 values.
template <int Sign, class Real, std::size_t Size>
void dft(std::array<Pack<Real>, Size>& v) {
  constexpr int kHalf = Size / 2;
  std::array<Pack<Real>, kHalf> even{};
  std::array<Pack<Real>, kHalf> odd{};
  unrolled<kHalf>([&](int k) {
    even[k] = v[k + k];
    odd[k] = v[k + k + 1];
  });
  dft<Sign>(even);
  dft<Sign>(odd);
  unrolled<kHalf>([&](int k) {
    const int sixteenths = 8 * k / kHalf;
    if (sixteenths == 4) {
      v[k] = even[k].template plus_turned<Sign>(odd[k]);
      v[k + kHalf] = even[k].template plus_turned<-Sign>(odd[k]);
      return;
    }
    const Pack<Real> term = k == 0 ? odd[k]
                                   : odd[k].template turned<Sign>(Real(cosine_of(sixteenths)),
                                                                  Real(cosine_of(4 - sixteenths)));
    v[k] = even[k] + term;
    v[k + kHalf] = even[k] - term;
  });
}

/// One stage of decimation in frequency or, with Sign = 1, its adjoint. The outermost one meets the
/// caller's interleaved parts.
template <int Sign, int Radix, bool Outermost, class Real>
[[gnu::flatten]] void pass(const Real* in, Real* out, Index length, Index stretch,
                           const Real* twiddles) {
  constexpr Index kPack = 2 * Lanes<Real>::kCount;
  const Index stride = 2 * stretch / Radix;
  for (Index start = 0; start < 2 * length; start += 2 * stretch) {
    const Real* table = twiddles;
    for (Index at = start; at < start + stride; at += kPack, table += (Radix - 1) * kPack) {
      std::array<Pack<Real>, Radix> v{};
      const auto twiddle = [&](int branch) {
        const auto factor = Pack<Real>::template load<false>(table + (branch * kPack));
        v[branch + 1] = v[branch + 1].template turned<-Sign>(factor.re, factor.im);
      };
      unrolled<Radix>([&](int branch) {
        v[branch] = Pack<Real>::template load<(Outermost && Sign < 0)>(in + at + (branch * stride));
      });
      if constexpr (Sign > 0) unrolled<Radix - 1>(twiddle);
      dft<Sign>(v);
      if constexpr (Sign < 0) unrolled<Radix - 1>(twiddle);
      unrolled<Radix>([&](int branch) {
        v[branch].template store<(Outermost && Sign > 0)>(out + at + (branch * stride));
      });
    }
  }
}

template <int Sign, bool Outermost, class Real>
void pass(int radix, const Real* in, Real* out, Index length, Index stretch, const Real* twiddles) {
  if (radix == 8) return pass<Sign, 8, Outermost>(in, out, length, stretch, twiddles);
  if (radix == 4) return pass<Sign, 4, Outermost>(in, out, length, stretch, twiddles);
  if constexpr (Outermost) {
    if (radix == 3) return pass<Sign, 3, true>(in, out, length, stretch, twiddles);
    pass<Sign, 5, true>(in, out, length, stretch, twiddles);
  }
}

template <class Real>
struct Row {
  typename Lanes<Real>::Vector lanes;
};

template <class Real, std::size_t Size>
void transpose(std::array<Row<Real>, Size>& rows);

/// Transposes a square group of blocks, whose parts are apart.
template <class Real>
void transpose_group(const Real* in, Real* out) {
  using Vector = typename Lanes<Real>::Vector;
  constexpr int kLanes = Lanes<Real>::kCount;
  constexpr Index kAcross = kBlock / kLanes;
  for (Index square = 0; square < 2 * kAcross * kAcross; ++square) {
    const Index part = square % 2;
    const Index down = square / 2 / kAcross;
    const Index across = square / 2 % kAcross;
    const auto* from =
        reinterpret_cast<const Vector*>(in) + (2 * ((down * kBlock) + across)) + part;
    auto* to = reinterpret_cast<Vector*>(out) + (2 * ((across * kBlock) + down)) + part;
    std::array<Row<Real>, kLanes> rows{};
    unrolled<kLanes>(
        [&](int i) { rows[i].lanes = from[2 * kAcross * Lanes<Real>::element_in(i)]; });
    transpose(rows);
    unrolled<kLanes>([&](int i) { to[2 * kAcross * Lanes<Real>::element_in(i)] = rows[i].lanes; });
  }
}

/// The DFT of each block. The spectrum's side is interleaved, and left transposed.
template <int Sign, class Real>
[[gnu::flatten]] void blocks(const Real* in, Real* out, Index length) {
  constexpr Index kPack = 2 * Lanes<Real>::kCount;
  // NOLINTNEXTLINE(cppcoreguidelines-pro-type-member-init): clearing it would cost a tenth
  std::array<Pack<Real>, 2 * kGroup / kPack> room;
  auto* turned = reinterpret_cast<Real*>(room.data());
  for (Index start = 0; start < 2 * length; start += 2 * kGroup) {
    if constexpr (Sign < 0) transpose_group(in + start, turned);
    const Real* from = Sign < 0 ? turned : in + start;
    Real* to = Sign < 0 ? out + start : turned;
    for (Index at = 0; at < 2 * kBlock; at += kPack) {
      std::array<Pack<Real>, kBlock> v{};
      unrolled<kBlock>([&](int k) {
        v[k] = Pack<Real>::template load<(Sign > 0)>(from + at + (2 * kBlock * k));
      });
      dft<Sign>(v);
      unrolled<kBlock>([&](int k) { v[k].template store<(Sign < 0)>(to + at + (2 * kBlock * k)); });
    }
    if constexpr (Sign > 0) transpose_group(turned, out + start);
  }
}

// A pass of radix r on stretches of n has n - n / r twiddles, so its own begin at length - n.
template <class Real>
void run_forward(const Schedule<Real>& schedule, const Real* in, Real* out) {
  const Index length = schedule.length;
  pass<-1, true>(schedule.radices[0], in, out, length, length, schedule.twiddles);
  Index stretch = length / schedule.radices[0];
  for (int i = 1; i < schedule.passes; stretch /= schedule.radices[i++]) {
    const Real* twiddles = schedule.twiddles + (2 * (length - stretch));
    pass<-1, false>(schedule.radices[i], out, out, length, stretch, twiddles);
  }
  blocks<-1>(out, out, length);
}

template <class Real>
void run_backward(const Schedule<Real>& schedule, const Real* in, Real* out) {
  const Index length = schedule.length;
  blocks<1>(in, out, length);
  Index stretch = kBlock;
  for (int i = schedule.passes - 1; i > 0; --i) {
    stretch *= schedule.radices[i];
    const Real* twiddles = schedule.twiddles + (2 * (length - stretch));
    pass<1, false>(schedule.radices[i], out, out, length, stretch, twiddles);
  }
  pass<1, true>(schedule.radices[0], out, out, length, length, schedule.twiddles);
}

}  // namespace
}  // namespace fastphase::cpu::wide
