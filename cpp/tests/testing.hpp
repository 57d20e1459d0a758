// Just enough to name tests for CTest, with nothing to download.
#pragma once

#include <cmath>
#include <complex>
#include <map>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "fastphase/fastphase.hpp"

namespace testing {

using Object = std::vector<std::complex<double>>;
using fastphase::Shape;

inline std::map<std::string, void (*)()>& all_tests() {
  static std::map<std::string, void (*)()> tests;
  return tests;
}

inline bool add(const char* name, void (*test)()) noexcept {
  return all_tests().emplace(name, test).second;
}

inline void check(bool passed, const char* condition, const char* file, int line) {
  if (!passed) throw std::logic_error(file + (":" + std::to_string(line)) + ": " + condition);
}

/// Whether body throws an Error whose text holds `words`.
template <class Error = std::invalid_argument, class F>
bool refuses(const char* words, const F& body) {
  try {
    body();
  } catch (const Error& error) {
    return std::string(error.what()).find(words) != std::string::npos;
  }
  return false;
}

inline std::int64_t count(const Shape& shape) {
  std::int64_t product = 1;
  for (const std::int64_t length : shape) product *= length;
  return product;
}

inline Object complex_normal(std::int64_t size, unsigned seed) {
  std::mt19937 generator(seed);
  std::normal_distribution<double> normal(0, std::sqrt(0.5));
  Object x(size);
  for (auto& value : x) value = {normal(generator), normal(generator)};
  return x;
}

/// A Gaussian object with a real spot of strength * sqrt(N), and its intensity.
struct Case {
  Case(const Shape& object_shape, double strength, std::int64_t flat_spot = 0, unsigned seed = 1)
      : shape(object_shape),
        y_shape(object_shape),
        spot(flat_spot),
        x(complex_normal(count(shape), seed)) {
    if (strength > 0) x[spot] = strength * std::sqrt(static_cast<double>(x.size()));
    for (std::int64_t& length : y_shape) length *= 2;
    y.resize(count(y_shape));
    fastphase::measure(x.data(), shape, y.data(), y_shape, 1);
  }

  template <class Real>
  [[nodiscard]] double error_of(const std::vector<std::complex<Real>>& found) const {
    double error = 0;
    double rest = 0;
    for (std::int64_t i = 0; i < count(shape); ++i) {
      if (i == spot) continue;
      error += std::norm(std::complex<double>(found[i]) - x[i]);
      rest += std::norm(x[i]);
    }
    return std::sqrt(error / rest);
  }

  Shape shape;
  Shape y_shape;
  std::int64_t spot;
  Object x;
  std::vector<double> y;
};

inline Object solved(const Case& problem, int threads) {
  fastphase::PlanOptions options;
  options.threads = threads;
  Object x(problem.x.size());
  fastphase::Plan(problem.y_shape, {problem.shape}, options).retrieve(problem.y.data(), x.data());
  return x;
}

}  // namespace testing

#define TEST(name)                                                             \
  static void name();                                                          \
  [[maybe_unused]] static const bool name##_added = testing::add(#name, name); \
  static void name()

#define CHECK(...) testing::check(__VA_ARGS__, #__VA_ARGS__, __FILE__, __LINE__)
