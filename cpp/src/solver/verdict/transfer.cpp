#include "solver/verdict/transfer.hpp"

#include "rasters/statistics.hpp"

namespace fastphase {
namespace {

// A shell is a few pixels thick, since a thinner one follows single speckles.
constexpr Index kPixelsAShell = 3;
constexpr Index kFewestShells = 8;
constexpr Index kMostShells = 64;
constexpr double kNyquist = 0.5;

/// Beside a beamstop or saturation, only a shell's dark pixels may be left, and they agree poorly.
/// The function then recovers: from two to three times the frequency, its mean is twice the
/// threshold.
bool is_a_dip(const std::vector<double>& prtf, std::size_t shell, double threshold) {
  constexpr std::size_t kReach = 3;
  if (kReach * shell >= prtf.size()) return false;
  double margin = 0;
  for (std::size_t other = 2 * shell; other <= kReach * shell; ++other)
    margin += prtf[other] - (2 * threshold);
  return margin > 0;
}

double first_fall(const std::vector<double>& prtf, std::size_t first_measured, double width) {
  const double threshold = std::exp(-1.0);
  for (std::size_t shell = std::max<std::size_t>(first_measured, 1); shell < prtf.size(); ++shell) {
    if (prtf[shell] >= threshold || is_a_dip(prtf, shell, threshold)) continue;
    const double above = std::max(prtf[shell - 1] - threshold, 0.0);
    const double inside = above / (above + threshold - prtf[shell]);
    return 1 / (width * std::max(static_cast<double>(shell - 1) + inside, 0.5));
  }
  return 1 / kNyquist;
}

/// The spectra of two fits, in y's units, with the second aligned on the first.
std::pair<Wave, Wave> spectra_of(const Context& context, const Estimate& best,
                                 const Estimate& other) {
  Worker& worker = *context.worker;
  const Dims& grid = context.problem.grid;
  const auto spectrum = [&](const Estimate& x) {
    const Wave values = context.backend.estimates().wave(x);
    return to_spectrum(
        worker, scaled(worker, values, {std::sqrt(static_cast<float>(grid.count())), 0}), grid);
  };
  const Wave first = spectrum(best);
  const Wave second = spectrum(other);
  const SpectrumOrder order(grid);
  return {first, aligned(worker, second, alignment_of(worker, second, first, order), order)};
}

}  // namespace

Transfer transfer_of(Worker& worker, const Powers& powers, const SpectrumOrder& order,
                     const Dims& field) {
  const Index longest = *std::max_element(field.values.begin(), field.values.end());
  const Index count = std::clamp(longest / (2 * kPixelsAShell), kFewestShells, kMostShells);
  const double width = kNyquist / static_cast<double>(count);
  const auto squares = order.tables([&](int axis, Index frequency) {
    return static_cast<float>(
        std::pow(static_cast<double>(frequency) / static_cast<double>(field[axis]), 2));
  });
  const std::vector<double> measured =
      shell_sums(worker, powers.measured, squares, width, count + 1);
  const std::vector<double> kept = shell_sums(worker, powers.shared, squares, width, count + 1);
  std::vector<double> prtf(measured.size());
  for (std::size_t shell = prtf.size(); shell-- > 0;) {
    // A shell behind a beamstop takes the value of the next.
    const double next = shell + 1 < prtf.size() && measured[shell] == 0 ? prtf[shell + 1] : 0;
    prtf[shell] =
        measured[shell] > 0 ? std::sqrt(std::clamp(kept[shell] / measured[shell], 0.0, 1.0)) : next;
  }
  const auto first =
      std::find_if(measured.begin(), measured.end(), [](double sum) { return sum != 0; });
  const double resolution =
      first_fall(prtf, first == measured.end() ? 0 : first - measured.begin(), width);
  return {std::move(prtf), resolution};
}

Transfer transfer_of(const Context& context, const Estimate& best, const Estimate& other) {
  Worker& worker = *context.worker;
  const SpectrumOrder order(context.problem.grid);
  const Picture y =
      order.of(worker, context.backend.measurement().picture(context.y), context.problem.center);
  const auto [first, second] = spectra_of(context, best, other);
  return transfer_of(worker,
                     powers_of(worker, roots_of(worker, y), best.background, first, second, 0),
                     order, order.grid);
}

double distance2(const Context& context, const Estimate& best, const Estimate& other) {
  const auto [first, second] = spectra_of(context, best, other);
  return energy_of(*context.worker, combined(*context.worker, {1, 0}, first, -1, second)) /
         static_cast<double>(first.count());
}

}  // namespace fastphase
