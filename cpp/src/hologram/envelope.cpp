#include "hologram/envelope.hpp"

#include <algorithm>
#include <numeric>

namespace fastphase::hologram {
namespace {

// Enough for a Gaussian beam that falls to a third, and too little to follow a sample.
constexpr int kDegree = 4;
constexpr int kTerms = kDegree + 1;
constexpr Index kBlocks = 16;
// The first estimate of the wave makes a flat reference look this uneven.
constexpr double kLeastUnevenness = 0.01;
// Where the reference is darker than this, dividing by it would only magnify noise.
constexpr double kDarkest = 0.05;
// Gauss-Seidel sweeps. The basis is nearly orthogonal, unless many pixels are unmeasured.
constexpr int kSweeps = 50;

using Terms = std::array<double, kTerms>;

/// Legendre's polynomials, at a share of the way across.
Terms legendre(double share) {
  const double t = (2 * share) - 1;
  Terms values{1, t};
  for (int n = 2; n < kTerms; ++n) {
    values[n] = ((((2 * n) - 1) * t * values[n - 1]) - ((n - 1) * values[n - 2])) / n;
  }
  return values;
}

Terms legendre(Index at, Index length) {
  return legendre((static_cast<double>(at) + 0.5) / static_cast<double>(length));
}

std::array<Terms, kTerms> fit_polynomial(std::vector<double> sums,
                                         const std::vector<double>& counts) {
  std::array<Terms, kTerms> coefficients{};
  std::vector<Terms> along(kBlocks);
  for (Index i = 0; i < kBlocks; ++i) along[i] = legendre(i, kBlocks);
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int term = 0; term < kTerms * kTerms; ++term) {
      const int down = term / kTerms;
      const int across = term % kTerms;
      if (down + across > kDegree) continue;
      std::vector<double> basis(sums.size());
      double product = 0;
      double norm2 = 0;
      for (Index i = 0; i < kBlocks * kBlocks; ++i) {
        basis[i] = along[i / kBlocks][down] * along[i % kBlocks][across];
        product += basis[i] * sums[i];
        norm2 += basis[i] * basis[i] * counts[i];
      }
      const double change = norm2 > 0 ? product / norm2 : 0;
      coefficients[down][across] += change;
      for (Index i = 0; i < kBlocks * kBlocks; ++i) sums[i] -= change * basis[i] * counts[i];
    }
  }
  return coefficients;
}

}  // namespace

std::vector<float> fit_envelope(const Grid<float>& grid, const Exposure& frame, const Value* wave,
                                double gain, const std::vector<float>& before) {
  const Dims& shape = grid.shape;
  std::vector<double> sums(kBlocks * kBlocks);
  std::vector<double> counts(sums.size());
  grid.device->for_each_scalar(
      kBlocks * kBlocks, shape.count() / (kBlocks * kBlocks), [&](Index block) {
        const auto edge = [&](int axis, Index number) {
          return ceil_div(number * shape[axis], kBlocks);
        };
        double sum = 0;
        double count = 0;
        for (Index row = edge(0, block / kBlocks); row < edge(0, (block / kBlocks) + 1); ++row) {
          const Index end = (row * shape[1]) + edge(1, (block % kBlocks) + 1);
          for (Index i = (row * shape[1]) + edge(1, block % kBlocks); i < end; ++i) {
            if (std::isnan(frame.pixels[i])) continue;
            const double own = gain * abs2(wave[i]) / (before.empty() ? 1 : before[i]);
            sum += frame.pixels[i] - (2 * wave[i].re) - own;
            ++count;
          }
        }
        sums[block] = sum;
        counts[block] = count;
      });
  const std::array<Terms, kTerms> coefficients = fit_polynomial(sums, counts);
  const double mean = coefficients[0][0];
  double variance = -mean * mean;
  for (int term = 0; term < kTerms * kTerms; ++term) {
    const int down = term / kTerms;
    const int across = term % kTerms;
    variance += std::pow(coefficients[down][across], 2) / (((2 * down) + 1) * ((2 * across) + 1));
  }
  if (!(mean > kDarkest && variance > std::pow(kLeastUnevenness * mean, 2))) return {};

  std::vector<Terms> columns(shape[1]);
  for (Index column = 0; column < shape[1]; ++column) columns[column] = legendre(column, shape[1]);
  std::vector<float> envelope;
  envelope.reserve(shape.count());
  for (Index row = 0; row < shape[0]; ++row) {
    const Terms down = legendre(row, shape[0]);
    Terms along{};
    for (int term = 0; term < kTerms * kTerms; ++term) {
      along[term % kTerms] +=
          down[term / kTerms] * coefficients[term / kTerms][term % kTerms] / mean;
    }
    for (const Terms& across : columns) {
      const double value = std::inner_product(along.begin(), along.end(), across.begin(), 0.0);
      envelope.push_back(static_cast<float>(std::max(value, kDarkest)));
    }
  }
  return envelope;
}

}  // namespace fastphase::hologram
