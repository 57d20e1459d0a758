#include "hologram/direct.hpp"

namespace fastphase::hologram {
namespace {

// The logarithm stops at this share of the mean, since noise leaves pixels at zero.
constexpr float kLogFloor = 0.02F;
// Uneven light lies below this frequency, and would pass for the sample's own intensity.
constexpr double kUnevenLight = 0.015;
// That intensity shows if its regression stands this many deviations above chance.
constexpr double kSureRegression = 10;

std::vector<Value> counter_wave(double frequency, Index length) {
  std::vector<Value> wave(length);
  for (Index i = 0; i < length; ++i) {
    wave[i] = cast<float>(
        math::phasor(-2 * math::kPi * std::fmod(frequency * static_cast<double>(i), 1)));
  }
  return wave;
}

}  // namespace

Direct::Direct(cpu::Device& device, Grid<float>& grid, const Sideband& sideband,
               bool self_referenced)
    : device_(&device),
      grid_(&grid),
      sideband_(sideband),
      self_referenced_(self_referenced),
      weights_(grid.shape.count()),
      down_(counter_wave(self_referenced ? 0 : sideband.carrier.real(), grid.shape[0])),
      across_(counter_wave(self_referenced ? 0 : sideband.carrier.imag(), grid.shape[1])) {
  const Place shift = self_referenced ? 0 : sideband.carrier;
  device.for_each_scalar(grid.shape.count(), 1, [&](Index bin) {
    const Place place = grid.place_of(bin) + shift;
    if (holds(sideband, place)) weights_[bin] = holds(sideband, -place) ? 0.5F : 1;
  });
  if (self_referenced) weights_[0] = 0.5F;
}

template <class F>
void Direct::for_each_pixel(const F& visit) {
  device_->for_each_row(grid_->shape, [&](Index row) {
    return [visit, first = row * grid_->shape[1], down = down_[row],
            across = across_.data()](Index i) { visit(first + i, down * across[i]); };
  });
}

// The carrier comes off first. The ground is then periodic, and the filter rings far less.
double Direct::estimate(const Exposure& frame, Value* wave) {
  const Index count = grid_->shape.count();
  const float* pixels = frame.pixels;
  if (self_referenced_) {
    device_->for_each(count, [=](Index i) {
      store(wave[i], {math::log(larger(or_mean(pixels[i]), kLogFloor)), 0});
    });
  } else {
    for_each_pixel([=](Index i, Value turn) { store(wave[i], (or_mean(pixels[i]) - 1) * turn); });
  }
  const auto filter = [weights = weights_.data(), scale = 1 / static_cast<float>(count)](
                          Bin bin, Value& value) {
    store(value, (scale * weights[bin.index]) * value);
    return std::array{abs2(value)};
  };
  const double energy =
      grid_->transform.apply<1>(wave, grid_->whole(), filter, wave, grid_->whole())[0];
  if (self_referenced_) {
    device_->for_each(count, [=](Index i) { store(wave[i], math::expm1(wave[i]) + Value{1, 0}); });
    return 1;
  }
  for_each_pixel([=](Index i, Value turn) { store(wave[i], wave[i] * conj(turn)); });
  return energy;
}

// Outside the sidebands the frame holds |S|^2 / a^2 alone. Weights |f|^2 even out its spectrum.
SelfInterference Direct::self_interference(const std::vector<Value>& spectrum, const Value* wave) {
  const std::vector<Value> own =
      windowed_spectrum(*grid_, [wave](Index i) { return abs2(wave[i]); });

  const Index count = grid_->shape.count();
  const auto [product, norm2, chance2, inside] = device_->sum_scalar<4>(count, 1, [&](Index bin) {
    const Place place = grid_->place_of(bin);
    if (holds(sideband_, place)) return Sums<4>{0, 0, 0, abs2(own[bin])};
    const double weight = std::norm(place);
    if (weight < kUnevenLight * kUnevenLight || holds(sideband_, -place)) return Sums<4>{};
    return Sums<4>{weight * dot(own[bin], spectrum[bin]), weight * abs2(own[bin]),
                   weight * weight * abs2(own[bin]) * abs2(spectrum[bin]), 0};
  });
  if (!(product > kSureRegression * std::sqrt(chance2))) return {};
  const double gain = product / norm2;
  return {gain, gain * std::sqrt(inside / static_cast<double>(count))};
}

WaveFigures Direct::finish(const Exposure& frame, Value* wave, double gain, double scale,
                           const Value* factors) {
  const Index columns = grid_->shape[1];
  const float linear = self_referenced_ ? 0 : 2;
  const auto quadratic = static_cast<float>(self_referenced_ ? 1 : gain);
  const auto [re, im, energy, misfit, misfit2, frame2,
              measured] = device_->sum_rows<7>(grid_->shape, [&](Index row) {
    return [=, line = wave + (row * columns), pixels = frame.pixels + (row * columns),
            down = down_[row], across = across_.data(), size = static_cast<float>(scale)](Index i) {
      const Value value = line[i];
      const Value field = value * (down * across[i]);
      store(line[i], size * field);
      const float seen = math::is_number(pixels[i]) ? 1 : 0;
      const float pixel = or_mean(pixels[i]);
      const float off =
          seen * ((linear * value.re) + (quadratic * abs2(value)) - pixel + (linear / 2));
      return std::array{field.re, field.im, abs2(value), off, off * off, seen * pixel * pixel,
                        seen};
    };
  });
  const auto count = static_cast<double>(grid_->shape.count());
  if (factors != nullptr) {
    device_->for_each(grid_->shape.count(), [=](Index i) { store(wave[i], wave[i] * factors[i]); });
  }
  const double flat = self_referenced_ ? 0 : misfit * misfit / measured;
  return {std::sqrt(std::max((energy - (((re * re) + (im * im)) / count)) / count, 0.0)),
          std::sqrt(std::max(misfit2 - flat, 0.0) / frame2)};
}

}  // namespace fastphase::hologram
