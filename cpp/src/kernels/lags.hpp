// The cepstrum or autocorrelation of y. Both are Hermitian, so only lags k with k[0] >= 0 are kept.
#pragma once

#include <functional>

#include "kernels/taper.hpp"

namespace fastphase::kernels {

/// One dimension gets a leading axis of length 1, so that it too has an axis to halve.
FP_INLINE Dims lifted(const Dims& dims, Index lead) {
  return dims.rank > 1 ? dims : Dims{2, {lead, dims[0]}};
}

/// The stored lags along one row of a box: lag k + j is at index start + step * j.
struct LagRow {
  Index start;
  Index step;  ///< -1 where the conjugate of the opposite lag stands in.

  FP_INLINE LagRow(const Window& stored, Dims lag) {
    const bool mirrored = lag.rank > 1 && lag[0] < 0;
    start = stored.size.flatten(mirrored ? stored.origin - lag : stored.origin + lag);
    step = mirrored ? -1 : 1;
  }
};

/// The reflection through the spot of one row of a box: element j goes to index start - j.
struct MirroredRow {
  Index start;
  Index first;  ///< The columns whose reflection is inside the box.
  Index last;

  FP_INLINE MirroredRow(const Dims& box, const Dims& spot, const Dims& row_start) {
    Dims reflected = spot + spot - row_start;
    start = box.flatten(reflected);
    last = reflected.last();
    first = last - (box.last() - 1);
    reflected[box.rank - 1] = 0;
    if (!box.contains(reflected)) last = -1;
  }

  [[nodiscard]] FP_INLINE bool holds(Index j) const { return j >= first && j <= last; }
};

template <class Device, class Real, class Fast>
class LagKernels {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using Values = Ptr<Device, Complex<Fast>>;

  explicit LagKernels(Space& space) : space_(space) {}

  static Values values_of(const LagMap& lags) {
    return Space::template view<Complex<Fast>>(lags.values);
  }

  LagMap allocate(Lags kind, const Dims& box) {
    LagMap lags{kind, box, lags_within(box - filled(box.rank, 1)), nullptr};
    if (box.rank > 1) {
      lags.window.size[0] = box[0];
      lags.window.origin[0] = 0;
    }
    space_.template renew<Complex<Fast>>(lags.values, lags.window.size.count());
    return lags;
  }

  LagMap compute(const Observation& y, Lags kind, const Dims& box, double floor) {
    LagMap lags = allocate(kind, box);
    const Window& window = lags.window;
    if (kind == Lags::Cepstrum) {
      compute_cepstrum(y, static_cast<Fast>(floor), values_of(lags), window);
    } else {
      compute_autocorrelation(y, kind == Lags::Edges, values_of(lags), window);
    }
    const Index zero = window.size.flatten(window.origin);
    lags.at_zero = space_.template peek<Complex<Fast>>(values_of(lags), zero).re;
    return lags;
  }

  LagMap compute_calm(const Observation& y, const Dims& box, double level, const PixelMap& map,
                      double typical) {
    // A pixel this much darker than the spot is far from calm, whatever its value.
    constexpr Fast kDarkest = Fast(-0.99);
    LagMap lags = allocate(Lags::Calm, box);
    const auto data = Space::pixels_of(y);
    const auto swings = Space::template view<Fast>(map.values);
    const auto stored_level = static_cast<Real>(level - y.pedestal);
    const auto per_level = static_cast<Fast>(1 / level);
    const auto per_swing = static_cast<Fast>(1 / typical);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast change = per_level * static_cast<Fast>(data[bin.index] - stored_level);
          const Fast unrest = 1 + (per_swing * larger(swings[bin.index], Fast(0)));
          const Fast log_y = math::log_of_sum(Fast(1), larger(kDarkest, change));
          store(value, {math::is_number(change) ? inverse * log_y / (unrest * unrest) : 0, 0});
        },
        values_of(lags), lags.window);
    return lags;
  }

  void compute_cepstrum(const Observation& frame, Fast floor, Values out, const Window& window) {
    const auto data = Space::pixels_of(frame);
    const auto pedestal = static_cast<Fast>(frame.pedestal);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    // A pixel at or below zero says only that it is dark, not that it is as dark as the floor.
    const Fast dark = std::log(larger(floor, Fast(0.01)));
    const Fast lowest = std::log(floor);
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto stored = static_cast<Fast>(data[bin.index]);
          const Fast y = pedestal + stored;
          const Fast exact = math::log_of_sum(pedestal, stored);
          const Fast log_y = y > floor ? exact : (y > 0 ? lowest : dark);
          store(value, {math::is_number(y) ? inverse * log_y : 0, 0});
        },
        out, window);
  }

  void compute_autocorrelation(const Observation& y, bool differenced, Values out,
                               const Window& window) {
    SeparableTable<Device, Fast>& filter = differenced ? difference_ : identity_;
    if (filter.empty()) {
      const Problem& problem = space_.problem;
      const auto gain = [&](int axis, Index frequency) {
        const double sine = std::sin(math::kPi * static_cast<double>(frequency) /
                                     static_cast<double>(problem.grid[axis]));
        return static_cast<Fast>(differenced && problem.box[axis] > 1 ? sine * sine : 1);
      };
      filter.fill(space_, 1, gain, std::multiplies<>());
    }
    const auto by_position = filter.by_position();
    const auto by_line = filter.by_line();
    const auto data = Space::pixels_of(y);
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Fast gain = inverse * by_position[bin.position] * by_line[bin.line];
          const auto stored = static_cast<Fast>(data[bin.index]);
          store(value, {math::is_number(stored) ? gain * stored : 0, 0});
        },
        out, window);
  }

  double mean_energy_at(const LagMap& map, int axis, Index distance) {
    const Window window = map.window;
    Dims slab = window.size;
    slab[axis] = window.origin[axis] > 0 ? 2 : 1;
    const auto lags = values_of(map);
    const auto [energy] =
        space_.device.template sum_scalar<1>(slab.count(), 8, [=] FP_KERNEL(Index i) {
          Dims at = slab.unflatten(i);
          at[axis] = window.origin[axis] + (at[axis] == 0 ? distance : -distance);
          return Sums<1>{abs2(cast<double>(lags[window.size.flatten(at)]))};
        });
    return energy / static_cast<double>(slab.count());
  }

 private:
  Space& space_;
  SeparableTable<Device, Fast> identity_;
  SeparableTable<Device, Fast> difference_;
};

}  // namespace fastphase::kernels
