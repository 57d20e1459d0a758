#include "hologram/spectrum.hpp"

#include <algorithm>

namespace fastphase::hologram {
namespace {

/// With a sum of squares of 1.
std::vector<float> window_along(Index length) {
  std::vector<float> weights(length);
  const auto count = static_cast<double>(length);
  for (Index i = 0; i < length; ++i) {
    const double sine = std::sin(math::kPi * (static_cast<double>(i) + 0.5) / count);
    weights[i] = static_cast<float>(sine * sine * std::sqrt(8 / (3 * count)));
  }
  return weights;
}

}  // namespace

double quantile(std::vector<double> values, double share) {
  if (values.empty()) return 0;
  const auto nth = values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), nth, values.end());
  return *nth;
}

Spectrum::Spectrum(Grid<float>& grid)
    : grid_(&grid), down_(window_along(grid.shape[0])), across_(window_along(grid.shape[1])) {}

void Spectrum::take(const Exposure& frame, const Slopes& curvature) {
  Value* values = values_.reserve(grid_->shape.count());
  Fringes(*grid_, 0, curvature).sum_rows<0>([&](Index row) {
    return
        [line = values + (row * grid_->shape[1]), pixels = frame.pixels + (row * grid_->shape[1]),
         down = down_[row], across = across_.data()](Index i, Value /*wave*/, Value chirp) {
          store(line[i], (down * across[i] * (or_mean(pixels[i]) - 1)) * conj(chirp));
        };
  });
  transform();
}

void Spectrum::take_intensity(const Value* wave, double mean) {
  Value* values = values_.reserve(grid_->shape.count());
  grid_->device->for_each_row(grid_->shape, [&](Index row) {
    return [=, first = row * grid_->shape[1], down = down_[row], across = across_.data(),
            level = static_cast<float>(mean)](Index i) {
      store(values[first + i], {down * across[i] * (abs2(wave[first + i]) - level), 0});
    };
  });
  transform();
}

// All rows have been read by the time that the first line is written.
void Spectrum::transform() {
  grid_->transform.forward(values_.get(), grid_->whole(),
                           [out = values_.get()](Bin bin, Value& z) { store(out[bin.index], z); });
}

Peak Spectrum::peak_near(Place place, double reach, double lowest) const {
  constexpr std::size_t kMedianStride = 7;
  const std::vector<float> down = grid_->offsets(0, place.real());
  const std::vector<float> across = grid_->offsets(1, place.imag());
  std::vector<Index> rows;
  for (Index row = 0; row < grid_->shape[0]; ++row) {
    if (std::fabs(down[row]) <= reach) rows.push_back(row);
  }
  Peak peak{place};
  std::vector<double> powers;
  std::size_t seen = 0;
  for (Index line = 0; line < grid_->shape[1]; ++line) {
    if (std::fabs(across[line]) > reach) continue;
    for (const Index row : rows) {
      const Place offset(down[row], across[line]);
      if (std::norm(offset) > reach * reach || std::norm(place + offset) < lowest * lowest)
        continue;
      const double power = abs2(values()[(line * grid_->shape[0]) + row]);
      if (seen++ % kMedianStride == 0) powers.push_back(power);
      peak.sharpness += power * power;
      if (power > peak.power) std::tie(peak.power, peak.place) = std::pair(power, place + offset);
    }
  }
  peak.surroundings = quantile(std::move(powers), 0.5);
  return peak;
}

}  // namespace fastphase::hologram
