#include "hologram/blocks.hpp"

#include <algorithm>

#include "hologram/spectrum.hpp"

namespace fastphase::hologram {
namespace {

// A block is about as wide as the finest detail, and a frame has at least so many a side.
constexpr double kSidePerDetail = 0.8;
constexpr Index kFewestBlocks = 16;
constexpr Index kMostBlocks = 128;
// There are fringes where the wave has this many times the power that it has without them, and this
// share of its power in the bright parts, below which stray light decides the phase.
constexpr double kOverInterference = 3;
constexpr double kShareOfBright = 0.01;
constexpr double kBrightQuantile = 0.99;
// A stop leaves less than this share of that, and its edge rings for so many blocks.
constexpr double kDarkOfBar = 0.5;
constexpr Index kEdgeBlocks = 3;
// The edge itself has a quarter of the power beside it, and its ringing less than this.
constexpr double kRinging = 0.15;
// A block that lacks more than this share of its pixels lies in a gap.
constexpr double kLeastGap = 0.6;
// A tilt is placed on a grid of quarter bins.
constexpr Index kFineSteps = 8;
constexpr double kFineStep = 0.25;

Index block_side(const Dims& shape, double pupil) {
  const Index shorter = std::min(shape[0], shape[1]);
  const auto detail = static_cast<Index>(kSidePerDetail / pupil);
  return std::max<Index>(std::clamp(detail, shorter / kMostBlocks, shorter / kFewestBlocks), 2);
}

/// What a cosine loses of its amplitude if this share of it is cut off.
double lost_to_clipping(double share) {
  return share - (std::sin(2 * math::kPi * share) / (2 * math::kPi));
}

}  // namespace

Blocks::Blocks(const Grid<float>& grid, const Exposure& frame, const Value* wave, double pupil)
    : grid_(&grid),
      side_(block_side(grid.shape, pupil)),
      shape_(plane(ceil_div(grid.shape[0], side_), ceil_div(grid.shape[1], side_))),
      blocks_(shape_.count()) {
  const Index width = grid.shape[1];
  grid.device->for_each_scalar(shape_[0], side_ * width, [&](Index band) {
    constexpr Index kSums = 6;
    std::vector<float> columns(kSums * width);
    const Index rows = std::min(side_, grid.shape[0] - (band * side_));
    for (Index row = band * side_; row < (band * side_) + rows; ++row) {
      cpu::vectorized([&] {
        cpu::vector_loop(0, width,
                         [width, sums = columns.data(), line = wave + (row * width),
                          pixels = frame.pixels + (row * width), top = frame.ceiling](Index i) {
                           sums[i] += line[i].re;
                           sums[width + i] += line[i].im;
                           sums[(2 * width) + i] += abs2(line[i]);
                           sums[(3 * width) + i] += or_mean(pixels[i]);
                           sums[(4 * width) + i] += math::is_number(pixels[i]) ? 0.0F : 1.0F;
                           sums[(5 * width) + i] += pixels[i] >= top ? 1.0F : 0.0F;
                         });
      });
    }
    for (Index number = 0; number < shape_[1]; ++number) {
      Block block;
      for (Index i = number * side_; i < std::min((number + 1) * side_, width); ++i) {
        block.re += columns[i];
        block.im += columns[width + i];
        block.energy += columns[(2 * width) + i];
        block.light += columns[(3 * width) + i];
        block.unmeasured += columns[(4 * width) + i];
        block.saturated += columns[(5 * width) + i];
        block.pixels += static_cast<double>(rows);
      }
      blocks_[(band * shape_[1]) + number] = block;
    }
  });
}

// Amplitudes are averaged, so that a bright part spills less into a dark one.
void Blocks::smooth_powers() {
  powers_.resize(blocks_.size());
  for (std::size_t i = 0; i < blocks_.size(); ++i)
    powers_[i] = std::sqrt(blocks_[i].energy / blocks_[i].pixels);
  for (int axis = 0; axis < 2; ++axis) {
    const std::vector<double> before = powers_;
    const Index stride = axis == 0 ? shape_[1] : 1;
    for (Index row = 0, i = 0; row < shape_[0]; ++row) {
      for (Index column = 0; column < shape_[1]; ++column, ++i) {
        const Index at = axis == 0 ? row : column;
        powers_[i] = (before[at > 0 ? i - stride : i] + before[i] +
                      before[at + 1 < shape_[axis] ? i + stride : i]) /
                     3;
      }
    }
  }
  for (double& power : powers_) power *= power;
}

std::vector<double> Blocks::largest_near(std::vector<double> values) const {
  for (int axis = 0; axis < 2; ++axis) {
    const std::vector<double> before = values;
    for (Index step = -kEdgeBlocks; step <= kEdgeBlocks; ++step) {
      const Index shift = wrap(step * (axis == 0 ? shape_[1] : 1), shape_.count());
      for (Index i = 0, count = shape_.count(); i < count; ++i)
        values[i] = std::max(values[i], before[i + shift < count ? i + shift : i + shift - count]);
    }
  }
  return values;
}

// The edge of a stop rings into the dark, where it would pass for fringes. Nor is it a detail of
// the sample, and it would make a bare field seem full of contrast. Returns the blocks far from
// any.
std::vector<bool> Blocks::trim_dark_edges() {
  std::vector<bool> far(blocks_.size(), true);
  std::vector<double> dark(blocks_.size());
  std::transform(powers_.begin(), powers_.end(), dark.begin(),
                 [&](double power) { return power <= kDarkOfBar * bar_; });
  if (std::count(dark.begin(), dark.end(), 1) == 0) return far;
  dark = largest_near(std::move(dark));
  const std::vector<double> bright = largest_near(powers_);
  for (std::size_t i = 0; i < far.size(); ++i) {
    far[i] = dark[i] == 0;
    if (!far[i] && powers_[i] < kRinging * bright[i]) powers_[i] = 0;
  }
  const auto lit =
      std::count_if(powers_.begin(), powers_.end(), [&](double power) { return power > bar_; });
  // Between many small dark parts, their edges are the sample.
  if (2 * std::count(far.begin(), far.end(), true) <= lit) far.assign(far.size(), true);
  return far;
}

Coverage Blocks::cover(double interference) {
  smooth_powers();
  bar_ = std::max(kOverInterference * interference,
                  kShareOfBright * quantile(powers_, kBrightQuantile));
  const std::vector<bool> far = trim_dark_edges();
  const bool any = *std::max_element(powers_.begin(), powers_.end()) > bar_;
  Coverage found;
  Block sum;
  Block inner;
  std::vector<double> visibilities;
  for (std::size_t i = 0; i < blocks_.size(); ++i) {
    const Block& block = blocks_[i];
    if (block.unmeasured > kLeastGap * block.pixels) {
      found.gaps += block.pixels;
      continue;
    }
    if (any && powers_[i] <= bar_) continue;
    if (far[i]) {
      inner.re += block.re;
      inner.im += block.im;
      inner.energy += block.energy;
      inner.pixels += block.pixels;
    }
    sum.energy += block.energy;
    sum.pixels += block.pixels;
    if (block.saturated > 0)
      found.clipping +=
          block.energy * std::pow(lost_to_clipping(block.saturated / block.pixels), 2);
    if (block.light > 0)
      visibilities.push_back(block.energy * block.pixels / (block.light * block.light));
  }
  const auto all = static_cast<double>(grid_->shape.count());
  const double pixels = std::max(sum.pixels, 1.0);
  const double inner_pixels = std::max(inner.pixels, 1.0);
  const double flat = ((inner.re * inner.re) + (inner.im * inner.im)) / inner_pixels;
  found.size = std::sqrt(sum.energy / pixels);
  found.contrast = std::sqrt(std::max(inner.energy - flat, 0.0) / inner_pixels);
  found.visibility = std::min(2 * std::sqrt(quantile(std::move(visibilities), 0.5)), 1.0);
  found.share = any ? sum.pixels / all : 0;
  found.gaps /= all;
  found.clipping = std::sqrt(found.clipping / pixels);
  return found;
}

void Blocks::mark(const Exposure& frame, std::uint8_t* valid) const {
  const Index width = grid_->shape[1];
  const auto between = [&](int axis, Index i) {
    const double at =
        std::clamp(((static_cast<double>(i) + 0.5) / static_cast<double>(side_)) - 0.5, 0.0,
                   static_cast<double>(shape_[axis] - 1));
    const Index first = std::min(static_cast<Index>(at), shape_[axis] - 2);
    return std::pair(first, at - static_cast<double>(first));
  };
  std::vector<std::pair<Index, double>> columns(width);
  for (Index i = 0; i < width; ++i) columns[i] = between(1, i);
  std::vector<float> margins(shape_[0] * width);
  grid_->device->for_each_scalar(shape_[0], width, [&](Index band) {
    // The border then runs half way between two blocks, however bright one is.
    const auto capped = [&](Index i) {
      return std::min(powers_[(band * shape_[1]) + i], 2 * bar_);
    };
    for (Index i = 0; i < width; ++i) {
      const auto [left, share] = columns[i];
      margins[(band * width) + i] =
          static_cast<float>(((1 - share) * capped(left)) + (share * capped(left + 1)) - bar_);
    }
  });
  grid_->device->for_each_row(grid_->shape, [&](Index row) {
    const auto place = between(0, row);
    return [width, above = margins.data() + (place.first * width),
            share = static_cast<float>(place.second), line = valid + (row * width),
            pixels = frame.pixels + (row * width)](Index i) {
      const float margin = above[i] + (share * (above[width + i] - above[i]));
      // An unmeasured pixel makes this NaN.
      line[i] = margin + (0 * pixels[i]) > 0 ? 1 : 0;
    };
  });
}

Place Blocks::strongest_tilt() const {
  constexpr Index kCount = (2 * kFineSteps) + 1;
  const auto waves_along = [&](int axis) {
    std::vector<Complex<double>> waves;
    const double width = static_cast<double>(side_) / static_cast<double>(grid_->shape[axis]);
    for (Index i = 0; i < shape_[axis] * kCount; ++i) {
      const Index cycles = (i / kCount) * ((i % kCount) - kFineSteps);
      waves.push_back(
          math::phasor(-2 * math::kPi * kFineStep * width * static_cast<double>(cycles)));
    }
    return waves;
  };
  const auto down = waves_along(0);
  const auto across = waves_along(1);
  std::vector<Complex<double>> sums(kCount * kCount);
  for (Index row = 0; row < shape_[0]; ++row) {
    std::vector<Complex<double>> line(kCount);
    for (Index column = 0; column < shape_[1]; ++column) {
      const Block& block = blocks_[(row * shape_[1]) + column];
      for (Index j = 0; j < kCount; ++j)
        line[j] = line[j] + (Complex<double>{block.re, block.im} * across[(column * kCount) + j]);
    }
    for (Index i = 0; i < kCount * kCount; ++i)
      sums[i] = sums[i] + (down[(row * kCount) + (i / kCount)] * line[i % kCount]);
  }
  const auto size = [&](Index i) { return std::sqrt(abs2(sums[i])); };
  Index best = (kFineSteps * kCount) + kFineSteps;
  for (Index i = kCount; i < (kCount - 1) * kCount; ++i) {
    if (i % kCount > 0 && i % kCount < kCount - 1 && size(i) > size(best)) best = i;
  }
  const auto offset = [&](Index step, Index stride, Index length) {
    const double lean = (size(best + stride) - size(best - stride)) /
                        ((2 * size(best)) - size(best - stride) - size(best + stride));
    const double steps =
        static_cast<double>(step - kFineSteps) + (std::fmin(std::fmax(lean, -1), 1) / 2);
    return steps * kFineStep / static_cast<double>(length);
  };
  return {offset(best / kCount, kCount, grid_->shape[0]),
          offset(best % kCount, 1, grid_->shape[1])};
}

}  // namespace fastphase::hologram
