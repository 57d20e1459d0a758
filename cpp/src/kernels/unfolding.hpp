// Recovers the antisymmetric half of an object whose spot lies near its middle.
//
// With the spot at the origin, X = S + iA and y = S^2 + A^2, where S and A are real and have their
// coefficients in U, the support and its reflection. y fixes S at first order. A^2 = T + C, where
// T, the part of y - S^2 outside U, is known, and C, the part inside, is free. Douglas-Rachford
// iteration finds the pair (A, C) that lies both in that subspace and, pixel by pixel, on that
// parabola. Where only one of two opposite elements is in the support, S gives A outright.
#pragma once

#include "kernels/taper.hpp"

namespace fastphase::kernels {

/// The lags that the support, or its reflection through the anchor, covers.
template <class Device>
struct FoldedSupport {
  Window box;
  Window lags;
  bool masked;
  Ptr<Device, std::uint8_t> roles;

  explicit FoldedSupport(const Estimate& x)
      : box(x.box),
        lags(x.box),
        masked(x.roles != nullptr),
        roles(Device::adopt(static_cast<std::uint8_t*>(x.roles.get()))) {
    Dims reach = box.origin;
    for (int axis = 0; axis < reach.rank; ++axis) {
      reach[axis] = larger(reach[axis], box.size[axis] - 1 - reach[axis]);
    }
    lags = lags_within(reach);
  }

  [[nodiscard]] FP_KERNEL bool holds(Index lag) const {
    const Dims at = lags.size.unflatten(lag) - lags.origin + box.origin;
    return box.size.contains(at) && (!masked || roles[box.size.flatten(at)] != kOutside);
  }
};

template <class Device, class Real, class Fast>
class UnfoldingKernels final : public Unfolding {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using Values = Ptr<Device, Complex<Fast>>;

  explicit UnfoldingKernels(Space& space) : space_(space) {}

  Fold begin(const Observation& y, const Estimate& layout, std::uint64_t seed) override {
    const FoldedSupport<Device> support(layout);
    const Index count = support.lags.size.count();
    Fold fold;
    fold.estimate = layout;
    const auto sides = space_.template renew<std::uint8_t>(fold.sides, count);
    const auto pair = space_.template renew<Complex<Fast>>(fold.pair, count);
    const double size = std::sqrt(2 / static_cast<double>(count));
    space_.device.for_each_scalar(count, 16, [=] FP_KERNEL(Index i) {
      const Index mirror = count - 1 - i;
      sides[i] = (support.holds(i) ? kOwn : 0) | (support.holds(mirror) ? kMirrored : 0);
      const Complex<double> own = math::phasor(2 * math::kPi * math::uniform(seed, i));
      const Complex<double> other = math::phasor(2 * math::kPi * math::uniform(seed, mirror));
      pair[i] = cast<Fast>((0.5 * size) * (own + conj(other)));
    });
    const auto lag = space_.template renew<Complex<Fast>>(fold.lag, space_.pixels());
    const auto symmetric = space_.template renew<Fast>(fold.symmetric_field, space_.pixels());
    space_.device.for_each(space_.pixels(), [=] FP_KERNEL(Index i) {
      store(lag[i], {0, 0});
      symmetric[i] = 0;
    });
    // For a normal A, A^2 has the variance 2 sd^4.
    const double variance = refresh_target(y, fold) / static_cast<double>(y.measured);
    fold.spread = std::sqrt(std::sqrt(larger(variance / 2, 1e-60)));
    project_pair(fold);
    return fold;
  }

  Fold refresh(const Observation& y, Fold fold) override {
    refresh_target(y, fold);
    return fold;
  }

  Fold step(Fold fold, double feedback, double square_unit) override {
    const Window lags = FoldedSupport<Device>(fold.estimate).lags;
    const auto target = Space::template view<Fast>(fold.target);
    const auto before = Space::template view<Complex<Fast>>(fold.lag);
    const auto after = space_.template renew<Complex<Fast>>(fold.lag, space_.pixels());
    const auto in = Space::template view<Complex<Fast>>(fold.pair);
    const auto out = space_.template renew<Complex<Fast>>(fold.pair, lags.size.count());
    const auto scale = static_cast<Fast>(1 / (fold.spread * fold.spread));
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    const auto unit = static_cast<Fast>(square_unit);
    const auto beta = static_cast<Fast>(feedback);
    const auto [gap] = space_.template transform<Fast>().template apply<1>(
        in, lags,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Complex<Fast> z = before[bin.index] + (beta * Complex<Fast>{value.re, value.im});
          const Complex<Fast> near = on_parabola(z, scale * target[bin.index], unit);
          const Fast distance2 = abs2(near - Complex<Fast>{value.re, value.im});
          store(after[bin.index], z - (beta * near));
          store(value, inverse * ((Fast(2) * near) - z));
          return Terms<Fast, 1>{distance2};
        },
        out, lags);
    fold.gap = gap / static_cast<double>(space_.pixels());
    project_pair(fold);
    take_estimate(fold);
    return fold;
  }

  /// The point (a, c) with unit * c = a^2 - target that is nearest to z, by Newton's method from
  /// outside. An unmeasured pixel stays where it is.
  FP_INLINE static Complex<Fast> on_parabola(Complex<Fast> z, Fast target, Fast unit) {
    const bool measured = math::is_number(target);
    const Fast square = (unit * z.im) + (measured ? target : 0);
    const Fast pull = Fast(0.5) * unit * unit;
    const Fast start = std::fabs(z.re);
    Fast a = larger(start, std::sqrt(larger(square, Fast(0))));
    for (int step = 0; step < 5; ++step) {
      a -= ((a * ((a * a) + pull - square)) - (pull * start)) /
           larger((3 * a * a) + pull - square, Fast(1e-6));
    }
    const Fast c = ((a * a) - target) / unit;
    return {measured ? (z.re < 0 ? -a : a) : z.re, measured ? c : z.im};
  }

  /// Sets S from the current A, and T from S. Returns the sum of T^2.
  double refresh_target(const Observation& y, Fold& fold) {
    const Window lags = FoldedSupport<Device>(fold.estimate).lags;
    const Index count = lags.size.count();
    auto& transform = space_.template transform<Fast>();
    const auto data = Space::pixels_of(y);
    const auto level = static_cast<Real>(1 - y.pedestal);
    const auto spread = static_cast<Fast>(fold.spread);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    // S is kept without its 1, so that a faint rest keeps its digits.
    const auto last = Space::template view<Fast>(fold.symmetric_field);
    const auto symmetric = space_.template renew<Complex<Fast>>(fold.symmetric, count);
    transform.apply(
        Space::template view<Complex<Fast>>(fold.pair), lags,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast a = spread * value.re;
          const Fast d = larger(static_cast<Fast>(data[bin.index] - level) - (a * a), Fast(-1));
          const Fast root = d / (1 + std::sqrt(1 + d));
          store(value, {inverse * (math::is_number(data[bin.index]) ? root : last[bin.index]), 0});
        },
        symmetric, lags);
    keep_covered(fold, symmetric, count);

    Block block;
    const auto inner = space_.template renew<Complex<Fast>>(block, count);
    const auto field = space_.template renew<Fast>(fold.symmetric_field, space_.pixels());
    const auto target = space_.template renew<Fast>(fold.target, space_.pixels());
    transform.apply(
        symmetric, lags,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast s = value.re;
          const Fast rest = static_cast<Fast>(data[bin.index] - level) - (s * (2 + s));
          field[bin.index] = s;
          target[bin.index] = rest;
          store(value, {math::is_number(rest) ? inverse * rest : 0, 0});
        },
        inner, lags);
    keep_covered(fold, inner, count);
    return transform.template forward<1>(inner, lags, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
      const Fast outer = target[bin.index] - value.re;
      target[bin.index] = outer;
      const double wide = outer;
      return Sums<1>{math::is_number(outer) ? wide * wide : 0};
    })[0];
  }

  void keep_covered(const Fold& fold, Values values, Index count) {
    const auto sides = Space::template view<std::uint8_t>(fold.sides);
    space_.device.for_each(count, [=] FP_KERNEL(Index i) {
      store(values[i], (sides[i] != 0 ? Fast(1) : Fast(0)) * values[i]);
    });
  }

  /// Onto the subspace. The pair's coefficients are those of A + iC.
  void project_pair(Fold& fold) {
    const Index count = FoldedSupport<Device>(fold.estimate).lags.size.count();
    const auto sides = Space::template view<std::uint8_t>(fold.sides);
    const auto symmetric = Space::template view<Complex<Fast>>(fold.symmetric);
    const Block source = fold.pair;
    const auto in = Space::template view<Complex<Fast>>(source);
    const auto out = space_.template renew<Complex<Fast>>(fold.pair, count);
    const auto scale = static_cast<Fast>(1 / fold.spread);
    space_.device.for_each_scalar(count, 2, [=] FP_KERNEL(Index i) {
      const Index mirror = count - 1 - i;
      const Complex<Fast> square_part = Fast(0.5) * (in[i] - conj(in[mirror]));
      // x = S + iA vanishes outside the support, and is real at the anchor.
      const Fast sign = i == mirror ? 0 : (sides[i] == kOwn ? -scale : scale);
      const Complex<Fast> tied = Complex<Fast>{0, sign} * symmetric[i];
      const bool free = sides[i] == (kOwn | kMirrored) && i != mirror;
      out[i] = sides[i] == 0 ? Complex<Fast>{0, 0} : (free ? in[i] : tied + square_part);
    });
  }

  void take_estimate(Fold& fold) {
    const Window box = fold.estimate.box;
    const Window lags = FoldedSupport<Device>(fold.estimate).lags;
    const Index last = lags.size.count() - 1;
    const auto pair = Space::template view<Complex<Fast>>(fold.pair);
    const auto symmetric = Space::template view<Complex<Fast>>(fold.symmetric);
    const auto x = space_.renew(fold.estimate);
    const Index anchor = fold.estimate.anchor();
    const auto level = static_cast<Real>(1 - fold.estimate.pedestal);
    const Complex<Fast> turn{0, static_cast<Fast>(0.5 * fold.spread)};
    space_.device.for_each_row(box.size, [=] FP_KERNEL(Index row) {
      const Index from = lags.size.flatten(box.size.row_start(row) - box.origin + lags.origin);
      const Index to = row * box.size.last();
      return [=](Index j) {
        const Complex<Fast> value =
            symmetric[from + j] + (turn * (pair[from + j] + conj(pair[last - from - j])));
        store(x[to + j], cast<Real>(value) + Complex<Real>{to + j == anchor ? level : 0, 0});
      };
    });
  }

 private:
  static constexpr std::uint8_t kOwn = 1;
  static constexpr std::uint8_t kMirrored = 2;

  Space& space_;
};

}  // namespace fastphase::kernels
