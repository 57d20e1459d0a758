#include "hologram/direct.hpp"

namespace fastphase::hologram {
namespace {

// The logarithm stops at this share of the mean, since noise leaves pixels at zero.
constexpr float kLogFloor = 0.02F;
// Beyond the pupil the filter falls to nothing over this share of its area, and so rings less.
constexpr double kSoftEdge = 0.2;
// Uneven light lies below this frequency, and would pass for the sample's own intensity.
constexpr float kUnevenLight = 0.015F;
// That intensity shows if its regression stands this many deviations above chance.
constexpr double kSureRegression = 10;

std::array<std::vector<float>, 2> squared_offsets(const Grid<float>& grid, Place origin) {
  std::array offsets{grid.offsets(0, origin.real()), grid.offsets(1, origin.imag())};
  for (std::vector<float>& axis : offsets) {
    for (float& offset : axis) offset *= offset;
  }
  return offsets;
}

}  // namespace

// The carrier comes off first. The ground is then periodic, and the filter rings far less.
Direct::Direct(Grid<float>& grid, const Sideband& sideband, bool self_referenced)
    : grid_(&grid),
      sideband_(sideband),
      self_referenced_(self_referenced),
      fringes_(grid, self_referenced ? 0 : sideband.carrier, sideband.curvature),
      from_middle_(squared_offsets(grid, self_referenced ? sideband.carrier : 0)),
      from_twin_(squared_offsets(grid, (self_referenced ? -1.0 : -2.0) * sideband.carrier)) {}

double Direct::estimate(const Exposure& frame, Value* wave) {
  const Index count = grid_->shape.count();
  const float* pixels = frame.pixels;
  if (self_referenced_) {
    grid_->device->for_each(count, [=](Index i) {
      store(wave[i], {math::log(larger(or_mean(pixels[i]), kLogFloor)), 0});
    });
  } else {
    fringes_.for_each_pixel(
        [=](Index i, Value turn) { store(wave[i], (or_mean(pixels[i]) - 1) * conj(turn)); });
  }
  // The Schwarz transform needs a sharp edge, and half of the mean.
  constexpr double kSharpEdge = 1e-6;
  const double edge = self_referenced_ ? kSharpEdge : kSoftEdge;
  const auto filter = [down = from_middle_[0].data(), across = from_middle_[1].data(),
                       twin_down = from_twin_[0].data(), twin_across = from_twin_[1].data(),
                       end = static_cast<float>((1 + edge) * sideband_.pupil * sideband_.pupil),
                       slope = static_cast<float>(1 / (edge * sideband_.pupil * sideband_.pupil)),
                       halved = self_referenced_ ? Index{0} : Index{-1},
                       scale = 1 / static_cast<float>(count)](Bin bin, Value& value) {
    const auto passed = [=](float distance2) {
      return smaller(larger(slope * (end - distance2), 0.0F), 1.0F);
    };
    const float own = passed(down[bin.position] + across[bin.line]);
    const float twin = passed(twin_down[bin.position] + twin_across[bin.line]);
    const float weight = bin.index == halved ? 0.5F : own / larger(own + twin, 1.0F);
    store(value, (scale * weight) * value);
    return std::array{abs2(value)};
  };
  const double energy =
      grid_->transform.apply<1>(wave, grid_->whole(), filter, wave, grid_->whole())[0];
  if (!self_referenced_) return energy;
  grid_->device->for_each(count,
                          [=](Index i) { store(wave[i], math::expm1(wave[i]) + Value{1, 0}); });
  return 1;
}

// Outside the sidebands the frame holds |S|^2 / a^2 alone. Weights |f|^2 even out its spectrum.
SelfInterference Direct::self_interference(const Spectrum& frame, const Spectrum& own) const {
  const auto zero = squared_offsets(*grid_, 0);
  const auto middle = squared_offsets(*grid_, sideband_.carrier);
  const auto twin = squared_offsets(*grid_, -sideband_.carrier);
  const auto pupil2 = static_cast<float>(sideband_.pupil * sideband_.pupil);
  const auto reach2 = static_cast<float>(
      (1 + kSoftEdge) * std::pow(sideband_.pupil + sideband_.sweep(grid_->shape), 2));
  const auto sums = grid_->device->sum_rows<7>(grid_->lines(), [&](Index line) {
    return [=, seen = frame.values() + (line * grid_->shape[0]),
            made = own.values() + (line * grid_->shape[0]), zeros = zero[0].data(),
            middles = middle[0].data(), twins = twin[0].data(), from_zero = zero[1][line],
            from_middle = middle[1][line], from_twin = twin[1][line]](Index i) {
      const float distance2 = zeros[i] + from_zero;
      const float apart =
          smaller(middles[i] + from_middle, twins[i] + from_twin) > reach2 ? 1.F : 0;
      const float counts = distance2 > kUnevenLight * kUnevenLight ? apart : 0;
      const float weight = counts * distance2;
      const float shared = dot(made[i], seen[i]);
      return std::array{weight * shared,
                        weight * abs2(made[i]),
                        weight * weight * abs2(made[i]) * abs2(seen[i]),
                        middles[i] + from_middle <= pupil2 ? abs2(made[i]) : 0,
                        counts * abs2(seen[i]),
                        counts * shared,
                        counts * abs2(made[i])};
    };
  });
  const auto [product, norm2, chance2, inside, beside, shared, made] = sums;
  const auto count = static_cast<double>(grid_->shape.count());
  const double gain = product > kSureRegression * std::sqrt(chance2) ? product / norm2 : 0;
  return {gain, gain * std::sqrt(inside / count),
          (beside - (made > 0 ? shared * shared / made : 0)) / count};
}

double Direct::finish(const Exposure& frame, Value* wave, double gain, double scale,
                      const Value* factors) {
  const Index columns = grid_->shape[1];
  const float linear = self_referenced_ ? 0 : 2;
  const auto quadratic = static_cast<float>(self_referenced_ ? 1 : gain);
  const auto [misfit, misfit2, frame2, measured] = fringes_.sum_rows<4>([&](Index row) {
    return [=, line = wave + (row * columns), pixels = frame.pixels + (row * columns),
            size = static_cast<float>(scale)](Index i, Value carrier, Value chirp) {
      const Value field = line[i] * chirp;
      store(line[i], size * field);
      const float seen = math::is_number(pixels[i]) ? 1 : 0;
      const float pixel = or_mean(pixels[i]);
      const float off = seen * ((linear * (field * carrier).re) + (quadratic * abs2(field)) -
                                pixel + (linear / 2));
      return std::array{off, off * off, seen * pixel * pixel, seen};
    };
  });
  if (factors != nullptr) {
    grid_->device->for_each(grid_->shape.count(),
                            [=](Index i) { store(wave[i], wave[i] * factors[i]); });
  }
  const double flat = self_referenced_ ? 0 : misfit * misfit / measured;
  return std::sqrt(std::max(misfit2 - flat, 0.0) / frame2);
}

}  // namespace fastphase::hologram
