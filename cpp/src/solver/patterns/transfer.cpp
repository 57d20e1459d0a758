#include "solver/patterns/transfer.hpp"

namespace fastphase {
namespace {

// A shell is a few pixels thick, since a thinner one follows single speckles.
constexpr Index kPixelsAShell = 3;
constexpr Index kFewestShells = 8;
constexpr Index kMostShells = 64;
constexpr double kNyquist = 0.5;

class Shells {
 public:
  Shells(const Context& context, const Dims& camera)
      : context_(&context), y_(context.backend.measurement().fetch(context.y)) {
    const Problem& problem = context.problem;
    double thinnest = kNyquist;
    std::vector<double> squares{0};
    for (int axis = 0; axis < camera.rank; ++axis) {
      const Index length = problem.grid[axis];
      const double step = problem.binning[axis] / static_cast<double>(camera[axis]);
      thinnest = std::min(thinnest, kPixelsAShell * step);
      std::vector<double> longer;
      for (const double square : squares) {
        for (Index i = 0; i < length; ++i) {
          const Index ahead = wrap(i - problem.center[axis], length);
          const double frequency = step * static_cast<double>(std::min(ahead, length - ahead));
          longer.push_back(square + (frequency * frequency));
        }
      }
      squares = std::move(longer);
    }
    count_ = std::clamp(static_cast<Index>(kNyquist / thinnest), kFewestShells, kMostShells) + 1;
    for (std::size_t i = 0; i < y_.size(); ++i) {
      const Index shell = std::lround(std::sqrt(squares[i]) / width());
      shell_of_.push_back(
          static_cast<std::uint8_t>(std::isnan(y_[i]) ? count_ : std::min(shell, count_)));
    }
  }

  [[nodiscard]] double width() const { return kNyquist / static_cast<double>(count_ - 1); }

  /// In units of y's mean, as the next.
  [[nodiscard]] std::vector<double> measured() const { return sums(y_, 1 / context_->y.mean); }

  /// The model's intensity minus the measured one.
  [[nodiscard]] std::vector<double> excess(const Estimate& x) const {
    Backend& backend = context_->backend;
    return sums(backend.measurement().fetch(backend.noise_probe().residual(context_->y, x)), 1);
  }

 private:
  [[nodiscard]] std::vector<double> sums(const std::vector<double>& values, double unit) const {
    std::vector<double> totals(count_ + 1);
    for (std::size_t i = 0; i < values.size(); ++i) totals[shell_of_[i]] += unit * values[i];
    totals.pop_back();
    return totals;
  }

  const Context* context_;
  std::vector<double> y_;
  Index count_ = 0;
  std::vector<std::uint8_t> shell_of_;
};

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

Average average(const Context& context, const std::vector<Estimate>& estimates,
                const Dims& camera) {
  Average found{estimates.front(), {}};
  if (estimates.size() < 2) return found;
  const Shells shells(context, camera);
  std::vector<double> each = shells.excess(found.mean);
  double count = 1;
  for (auto other = estimates.begin() + 1; other != estimates.end(); ++other) {
    Comparison& comparison = context.backend.comparison();
    const Estimate moved =
        comparison.moved(*other, comparison.align(*other, estimates.front()), estimates.front());
    found.mean = context.backend.estimates().blended(std::move(found.mean), moved, 1 / ++count);
    const std::vector<double> excess = shells.excess(moved);
    std::transform(each.begin(), each.end(), excess.begin(), each.begin(), std::plus<>());
  }

  // A mean of n keeps 1 / n of the power in which they differ. That is taken off, which gives what
  // the mean of very many would.
  const std::vector<double> of_mean = shells.excess(found.mean);
  const std::vector<double> measured = shells.measured();
  std::vector<double>& prtf = found.transfer.prtf;
  for (std::size_t shell = 0; shell < measured.size(); ++shell) {
    const double excess = ((count * of_mean[shell]) - (each[shell] / count)) / (count - 1);
    const double kept = measured[shell] > 0 ? 1 + (excess / measured[shell]) : 0;
    prtf.push_back(std::sqrt(std::clamp(kept, 0.0, 1.0)));
  }
  // A shell behind a beamstop takes the value of the next.
  for (std::size_t shell = prtf.size() - 1; shell-- > 0;) {
    if (measured[shell] == 0) prtf[shell] = prtf[shell + 1];
  }
  found.transfer.resolution = first_fall(prtf, shells.width());
  return found;
}

}  // namespace fastphase
