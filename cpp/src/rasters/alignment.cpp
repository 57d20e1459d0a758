#include "rasters/alignment.hpp"

#include <cmath>

#include "rasters/statistics.hpp"
#include "rasters/worker.hpp"

namespace fastphase {
namespace {

using Pair = Complex<float>;

double angle_of(const SpectrumOrder& order, int axis, Index frequency) {
  return 2 * math::kPi * static_cast<double>(frequency) / static_cast<double>(order.grid[axis]);
}

/// The whole shift at which a cross-spectrum peaks. A taper keeps a peak between elements high.
PerAxis peak_of(Worker& worker, Wave cross, const SpectrumOrder& order) {
  const auto taper = [&](int axis, Index frequency) {
    return Pair{static_cast<float>(1 + std::cos(angle_of(order, axis, frequency))), 0};
  };
  const Wave overlaps = to_object(worker, modulated(worker, std::move(cross), order.tables(taper)));
  const Dims at = order.grid.unflatten(largest(worker, amplitudes_of(worker, overlaps)).index);
  PerAxis shift{};
  std::copy(at.values.begin(), at.values.end(), shift.begin());
  return shift;
}

/// The overlap at a shift, and its first two moments in the angle of one axis.
Sums<6> moments_of(Worker& worker, const Wave& cross, const Separable<Pair>& turns,
                   const Separable<float>& angles) {
  const auto in = view(cross);
  const auto turn_by_row = view(turns.by_row);
  const auto turn_by_column = view(turns.by_column);
  const auto angle_by_row = view(angles.by_row);
  const auto angle_by_column = view(angles.by_column);
  const Index columns = cross.shape.last();
  return worker.device.sum_rows<6>(cross.shape, [=] FP_KERNEL(Index row) {
    const Pair turn = turn_by_row[row];
    const float of_row = angle_by_row[row];
    return [=](Index j) {
      const Pair term = conj(turn * turn_by_column[j]) * in[(row * columns) + j];
      const float angle = of_row + angle_by_column[j];
      const Pair first = angle * term;
      return Terms<float, 6>{term.re,  term.im,          first.re,
                             first.im, angle * first.re, angle * first.im};
    };
  });
}

/// Newton's method on the squared size of the overlap, each axis for itself.
Alignment refined(Worker& worker, const Wave& cross, const SpectrumOrder& order,
                  const PerAxis& first) {
  constexpr int kPasses = 6;
  constexpr double kSettled = 0.004;
  Alignment found{false, first};
  for (int pass = 1;; ++pass) {
    const auto turns =
        worker.separable(order.point_at(found.shift), Pair{1, 0}, std::multiplies<>());
    PerAxis next = found.shift;
    double moved = 0;
    for (int axis = 0; axis < order.grid.rank; ++axis) {
      const auto angle = [&](int along, Index frequency) {
        return along == axis ? static_cast<float>(angle_of(order, axis, frequency)) : 0;
      };
      const Sums<6> sums = moments_of(worker, cross, turns,
                                      worker.separable(order.tables(angle), 0.F, std::plus<>()));
      found.overlap = {sums[0], sums[1]};
      const Complex<double> moment{sums[2], sums[3]};
      const double slope = -(conj(found.overlap) * moment).im;
      const double bend = dot(found.overlap, {sums[4], sums[5]}) - abs2(moment);
      const double step = bend > 0 ? std::clamp(slope / bend, -0.5, 0.5) : 0;
      next[axis] += step;
      moved = std::max(moved, std::fabs(step));
    }
    found.shift = next;
    if (moved < kSettled || pass == kPasses) return found;
  }
}

Wave cross_of(Worker& worker, const Wave& spectrum, bool twin, const Wave& onto) {
  const auto in = view(spectrum);
  const auto target = view(onto);
  const float sign = twin ? 1 : -1;
  return worker.made<Pair>(
      onto.shape, [=] FP_KERNEL(Index i) { return target[i] * Pair{in[i].re, sign * in[i].im}; });
}

Alignment overlap_with(Worker& worker, const Wave& spectrum, bool twin, const Wave& onto,
                       const SpectrumOrder& order) {
  // Made twice, since that costs less than the memory to keep it.
  const PerAxis peak = peak_of(worker, cross_of(worker, spectrum, twin, onto), order);
  return refined(worker, cross_of(worker, spectrum, twin, onto), order, peak);
}

}  // namespace

Alignment alignment_of(Worker& worker, const Wave& spectrum, const Wave& onto,
                       const SpectrumOrder& order) {
  const Alignment own = overlap_with(worker, spectrum, false, onto, order);
  Alignment other = overlap_with(worker, spectrum, true, onto, order);
  other.twin = true;
  return abs2(other.overlap) > abs2(own.overlap) ? other : own;
}

Wave aligned(Worker& worker, Wave spectrum, const Alignment& how, const SpectrumOrder& order) {
  const auto [twin, shift, sum] = how;
  AxisTables<Pair> turns = order.point_at(shift);
  const Pair phase = cast<float>(math::phasor(std::atan2(sum.im, sum.re)));
  for (Pair& turn : turns.front()) turn = phase * turn;
  return modulated(worker, std::move(spectrum), turns, twin);
}

double energy_off_reference(Worker& worker, const Wave& object, const Set& support,
                            const Set& sample) {
  const auto in = view(object);
  const auto supported = view(support);
  const auto sampled = view(sample);
  return worker.device.sum<1>(object.count(), [=] FP_KERNEL(Index i) {
    return Terms<float, 1>{static_cast<float>(flag(supported[i] <= sampled[i])) * abs2(in[i])};
  })[0];
}

Powers powers_of(Worker& worker, const Picture& amplitudes, double background, const Wave& first,
                 const Wave& second, double absorbed) {
  Powers powers{worker.blank<float>(amplitudes.shape), worker.blank<float>(amplitudes.shape)};
  const auto data = view(amplitudes);
  const auto u = view(first);
  const auto v = view(second);
  const auto measured = view(powers.measured);
  const auto shared = view(powers.shared);
  const auto flat = static_cast<float>(background);
  const auto times = static_cast<float>(absorbed);
  worker.device.for_each(amplitudes.count(), [=] FP_KERNEL(Index i) {
    const float left = data[i] - std::sqrt(abs2(u[i]) + flat);
    measured[i] = (data[i] * data[i]) - flat;
    shared[i] = dot(u[i], v[i]) - (times * left * left);
  });
  return powers;
}

}  // namespace fastphase
