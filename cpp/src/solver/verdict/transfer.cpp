#include "solver/verdict/transfer.hpp"

#include "solver/host/arrays.hpp"

namespace fastphase {
namespace {

// A shell is a few pixels thick, since a thinner one follows single speckles.
constexpr Index kPixelsAShell = 3;
constexpr Index kFewestShells = 8;
constexpr Index kMostShells = 64;
constexpr double kNyquist = 0.5;

double first_fall(const std::vector<double>& prtf, double width) {
  const double threshold = std::exp(-1.0);
  for (std::size_t shell = 1; shell < prtf.size(); ++shell) {
    if (prtf[shell] >= threshold) continue;
    const double above = std::max(prtf[shell - 1] - threshold, 0.0);
    const double inside = above / (above + threshold - prtf[shell]);
    return 1 / (width * std::max(static_cast<double>(shell - 1) + inside, 0.5));
  }
  return 1 / kNyquist;
}

}  // namespace

Shells::Shells(const Dims& grid) {
  const Index longest = *std::max_element(grid.values.begin(), grid.values.end());
  const Index count = std::clamp(longest / (2 * kPixelsAShell), kFewestShells, kMostShells);
  width_ = kNyquist / static_cast<double>(count);
  measured_ = kept_ = std::vector<double>(count + 1);
}

Transfer Shells::transfer() const {
  std::vector<double> prtf(measured_.size());
  for (std::size_t shell = prtf.size(); shell-- > 0;) {
    // A shell behind a beamstop takes the value of the next.
    const double next = shell + 1 < prtf.size() && measured_[shell] == 0 ? prtf[shell + 1] : 0;
    prtf[shell] = measured_[shell] > 0
                      ? std::sqrt(std::clamp(kept_[shell] / measured_[shell], 0.0, 1.0))
                      : next;
  }
  const double resolution = first_fall(prtf, width_);
  return {std::move(prtf), resolution};
}

Transfer transfer_of(const Context& context, const std::vector<Estimate>& estimates) {
  if (estimates.size() < 2) return {};
  Backend& backend = context.backend;
  const auto excess_of = [&](const Estimate& x) {
    return backend.measurement().fetch(backend.noise_probe().residual(context.y, x));
  };
  Estimate mean = estimates.front();
  std::vector<double> each = excess_of(mean);
  double count = 1;
  for (auto other = estimates.begin() + 1; other != estimates.end(); ++other) {
    Comparison& comparison = backend.comparison();
    const Estimate moved =
        comparison.moved(*other, comparison.align(*other, estimates.front()), estimates.front());
    mean = backend.estimates().blended(std::move(mean), moved, 1 / ++count);
    const std::vector<double> excess = excess_of(moved);
    std::transform(each.begin(), each.end(), excess.begin(), each.begin(), std::plus<>());
  }

  const Problem& problem = context.problem;
  const std::vector<double> of_mean = excess_of(mean);
  const std::vector<double> y = backend.measurement().fetch(context.y);
  const auto square = [&](int axis, Index i) {
    const Index ahead = wrap(i - problem.center[axis], problem.grid[axis]);
    const auto nearest = static_cast<double>(std::min(ahead, problem.grid[axis] - ahead));
    return std::pow(nearest / static_cast<double>(problem.grid[axis]), 2);
  };
  Shells shells(problem.grid);
  for_each_combined(tabulate(problem.grid, square), std::plus<>(), [&](Index i, double frequency2) {
    if (std::isnan(y[i])) return;
    // A mean of n keeps 1 / n of the power in which they differ. That is taken off, which gives
    // what the mean of very many would.
    const double measured = y[i] / context.y.mean;
    shells.add(frequency2, measured,
               measured + (((count * of_mean[i]) - (each[i] / count)) / (count - 1)));
  });
  return shells.transfer();
}

}  // namespace fastphase
