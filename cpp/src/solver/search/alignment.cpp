#include "solver/search/alignment.hpp"

#include "core/math.hpp"

namespace fastphase {
namespace {

using Pair = Complex<float>;

struct Overlap {
  PerAxis shift{};
  Complex<double> sum{0, 0};
};

double angle_of(const SpectrumOrder& order, int axis, Index frequency) {
  return 2 * math::kPi * static_cast<double>(frequency) / static_cast<double>(order.grid[axis]);
}

AxisTables<Pair> ramps(const SpectrumOrder& order, const PerAxis& shift) {
  return order.tables([&](int axis, Index frequency) {
    return cast<float>(math::phasor(shift[axis] * angle_of(order, axis, frequency)));
  });
}

/// The whole shift at which a cross-spectrum peaks. A taper keeps a peak between elements high.
PerAxis peak_of(Wave cross, const SpectrumOrder& order, Projector& projector) {
  const auto taper = [&](int axis, Index frequency) {
    return static_cast<float>(1 + std::cos(angle_of(order, axis, frequency)));
  };
  for_each_combined(order.tables(taper), std::multiplies<>(),
                    [&](Index i, float weight) { cross[i] = weight * cross[i]; });
  projector.to_object(cross);
  const auto peak = std::max_element(cross.begin(), cross.end(),
                                     [](Pair a, Pair b) { return abs2(a) < abs2(b); });
  const Dims at = order.grid.unflatten(peak - cross.begin());
  PerAxis shift{};
  std::copy(at.values.begin(), at.values.end(), shift.begin());
  return shift;
}

/// Newton's method on the squared size of the overlap, each axis for itself.
Overlap refined(const Wave& cross, const SpectrumOrder& order, const PerAxis& first) {
  constexpr int kPasses = 6;
  constexpr double kSettled = 0.004;
  const int rank = order.grid.rank;
  const Index length = order.grid[0];
  Overlap overlap{first};
  for (int pass = 1;; ++pass) {
    // The sums over each plane across each axis. Axis 0 runs along the lines.
    auto planes =
        tabulate(order.grid, [](int /*axis*/, Index /*i*/) { return Complex<double>{0, 0}; });
    AxisTables<Pair> turns = ramps(order, overlap.shift);
    const Wave along = std::move(turns.back());
    turns.pop_back();
    for_each_combined(turns, std::multiplies<>(), [&](Index line, Pair turn) {
      Complex<double> total{0, 0};
      for (Index i = 0; i < length; ++i) {
        const auto term = cast<double>(turn * along[i] * cross[(line * length) + i]);
        total = total + term;
        planes[0][i] = planes[0][i] + term;
      }
      for (int axis = rank - 1; axis > 0; line /= order.grid[axis--]) {
        auto& plane = planes[axis][line % order.grid[axis]];
        plane = plane + total;
      }
    });
    PerAxis next = overlap.shift;
    double moved = 0;
    for (int axis = 0; axis < rank; ++axis) {
      std::array<Complex<double>, 3> moments{};
      for (Index i = 0; i < order.grid[axis]; ++i) {
        const double angle = angle_of(order, axis, order.frequencies[axis][i]);
        const Complex<double> plane = planes[axis][i];
        moments = {moments[0] + plane, moments[1] + (angle * plane),
                   moments[2] + (angle * angle * plane)};
      }
      overlap.sum = moments[0];
      const double slope = -(conj(moments[0]) * moments[1]).im;
      const double bend = dot(moments[0], moments[2]) - abs2(moments[1]);
      const double step = bend > 0 ? std::clamp(slope / bend, -0.5, 0.5) : 0;
      next[axis] += step;
      moved = std::max(moved, std::fabs(step));
    }
    if (moved < kSettled || pass == kPasses) return overlap;
    overlap.shift = next;
  }
}

}  // namespace

Wave aligned(Wave spectrum, const Wave& onto, const SpectrumOrder& order, Projector& projector) {
  std::array<Overlap, 2> overlaps;
  Wave cross(onto.size());
  for (const bool twin : {false, true}) {
    for (std::size_t i = 0; i < cross.size(); ++i)
      cross[i] = onto[i] * (twin ? spectrum[i] : conj(spectrum[i]));
    overlaps.at(twin ? 1 : 0) = refined(cross, order, peak_of(cross, order, projector));
  }
  const bool twin = abs2(overlaps[1].sum) > abs2(overlaps[0].sum);
  const auto& [shift, sum] = overlaps.at(twin ? 1 : 0);
  const Pair phase = cast<float>(math::phasor(std::atan2(sum.im, sum.re)));
  for_each_combined(ramps(order, shift), std::multiplies<>(), [&](Index i, Pair turn) {
    spectrum[i] = phase * conj(turn) * (twin ? conj(spectrum[i]) : spectrum[i]);
  });
  return spectrum;
}

}  // namespace fastphase
